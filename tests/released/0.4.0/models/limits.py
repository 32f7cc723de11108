"""A bar under a load, and a rare gust."""


def bar(x, inputs):
    load = inputs["load"] + 200 * inputs["gust"]
    return {"area": x[0] * x[1], "stress": load / (x[0] * x[1] ** 2), "height": x[1] * inputs["fit"]}
