"""The paper's structured prediction: learn to predict sorted vectors, through a layer.

It needs PyTorch and matplotlib, and writes structured_prediction.png.
"""

import numpy as np
import torch
from matplotlib import pyplot

import llcp as cp
from llcp.layers.torch import LLCPLayer

n, m = 20, 10
A, c, x = cp.Parameter((m, n)), cp.Parameter(m, pos=True), cp.Parameter(n, pos=True)
y = cp.Variable(m)
z = c * cp.gmatmul(A, x)  # it has no variables, so it is simply evaluated
problem = cp.Problem(cp.Minimize(cp.sum(z / y + y / z)), [y[:-1] <= y[1:]])
layer = LLCPLayer(problem, parameters=[A, c, x], variables=[y])

rng = np.random.default_rng(1)
true_A, true_c = 0.1 * rng.standard_normal((m, n)), np.abs(rng.standard_normal(m))


def sample(count):
    inputs = rng.lognormal(size=(count, n))
    return inputs, layer(true_A, true_c, inputs + rng.lognormal(size=(count, n)))[0]


def loss(predicted, outputs):
    return (torch.as_tensor(predicted) - outputs).square().mean()


(train_x, train_y), (held_x, held_y) = sample(100), sample(50)
fit = cp.fit_monomial(train_x, train_y)
weights = [torch.tensor(fit.A, requires_grad=True), torch.tensor(fit.c, requires_grad=True)]
errors = {"least squares": loss(fit(held_x), held_y)}
errors["the layer, at that fit"] = loss(layer(fit.A, fit.c, held_x)[0], held_y)

optimizer, history = torch.optim.SGD(weights, lr=0.05), []
for _ in range(10):
    optimizer.zero_grad()
    training = loss(layer(*weights, train_x)[0], train_y)
    training.backward()
    optimizer.step()
    with torch.no_grad():
        weights[1].clamp_(min=1e-8)  # the projection: c stays positive
    history.append(training.item())

with torch.no_grad():
    (predicted,) = layer(*weights, held_x)
errors["the layer, trained"] = loss(predicted, held_y)
print(f"Training error: {history[0]:.5f} at the first step, {history[-1]:.5f} at the last")
for name, error in errors.items():
    print(f"Validation error of {name}: {error:.5f}")
assert history[-1] < history[0] and errors["the layer, at that fit"] < errors["least squares"]

shown = np.diff(fit(held_x)).min(axis=1).argmin()
figure, axes = pyplot.subplots(figsize=(6.4, 3.6), layout="constrained")
axes.plot(held_y[shown], "k-", marker="o", label="truth")
axes.plot(fit(held_x[shown]), "--", marker="s", color="#e8850c", label="least squares")
axes.plot(predicted[shown], "-", marker="^", color="#1f6fb2", label="LLCP layer")
axes.set(xlabel="entry", ylabel="y", title="Where least squares is most out of order")
axes.legend(frameon=False)
figure.savefig("structured_prediction.png", dpi=110)
