"""The cost of a cantilever beam: its material, plus a penalty on stress. Put your model here."""


def cost(x, inputs):
    width, height = x
    bending = 6 * inputs["load"] / (width * height**2)
    sideways = 6 * inputs["side_load"] / (width**2 * height)
    return width * height + (bending + sideways) / 40
