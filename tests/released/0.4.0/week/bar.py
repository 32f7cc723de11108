"""A bar under two loads."""


def bar(x, inputs):
    load = inputs["wind"] + inputs["snow"]
    stress = load / (x[0] * x[1] ** 2) / inputs["strength"]
    return {"area": x[0] * x[1], "stress": stress, "sag": load / (x[0] * x[1] ** 3)}
