"""A cheap model of function.py: it lacks a tenth of the sideways stress."""


def cost(x, inputs):
    width, height = x
    bending = 6 * inputs["load"] / (width * height**2)
    sideways = 5.4 * inputs["side_load"] / (width**2 * height)
    return width * height + (bending + sideways) / 40
