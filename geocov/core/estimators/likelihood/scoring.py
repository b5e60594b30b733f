"""Maximising the penalised likelihood by damped Fisher scoring."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from ...support.feedback import round_done
from ...support.narrowing import required
from .evaluation import Evaluation
from .restricted import Likelihood

#: Maps parameters to the curve at the knots (knots,) and its derivatives (knots, parameters).
Curve = Callable[[Array], tuple[Array, Array]]

LOG_NUGGET_BOUNDS = (-21.0, 3.0)
_LONGEST_STEP = 2.5
_INNER_STEPS = 60


@dataclass(frozen=True, eq=False)
class Problem:
    """Parameters are the curve's, then the log nugget, then the likelihood's `extras`.

    The prior is Gaussian, with `centre` and `precision`. Equal bounds fix a parameter.
    `to_logs`, if given, is a square matrix from the parameters to the logs of weights that the covariance is linear in.
    """

    likelihood: Likelihood
    curve: Curve
    lower: Array
    upper: Array
    centre: Array
    precision: Array
    extras: int = 0
    to_logs: Array | None = None

    def evaluate(self, parameters: Array) -> "Point | None":
        nugget_at = len(parameters) - self.extras - 1
        values, jacobian = self.curve(parameters[:nugget_at])
        nugget = float(np.exp(parameters[nugget_at]))
        try:
            evaluation = self.likelihood.evaluate(values, nugget, parameters[nugget_at + 1 :])
        except np.linalg.LinAlgError:
            return None
        return Point(parameters, evaluation, jacobian, nugget) if np.isfinite(evaluation.value) else None

    def objective(self, point: "Point") -> float:
        offset = point.parameters - self.centre
        return point.evaluation.value - 0.5 * float(offset @ self.precision @ offset)


class Point:
    """Parameters with their likelihood. It can start a problem that differs only in prior or bounds."""

    def __init__(self, parameters: Array, evaluation: Evaluation, jacobian: Array, nugget: float) -> None:
        self.parameters, self.evaluation, self.nugget = parameters, evaluation, nugget
        self._jacobian = jacobian
        self._derivatives: tuple[Array, Array] | None = None

    def derivatives(self) -> tuple[Array, Array]:
        """The likelihood's gradient and information."""
        if self._derivatives is None:
            by_knot, by_nugget, by_extra = self.evaluation.gradient
            chain = np.r_[np.ones(self._jacobian.shape[1]), self.nugget, np.ones(len(by_extra))]
            gradient = np.r_[by_knot @ self._jacobian, by_nugget, by_extra] * chain
            self._derivatives = gradient, self.evaluation.information(self._jacobian) * np.outer(chain, chain)
        return self._derivatives


def maximise(problem: Problem, point: Point, tolerance: float = 1e-3, most_steps: int = 60) -> Point:
    """Climb from `point` until a step promises, or brings, less than `tolerance` in log-likelihood."""
    damping = 0.05
    for _ in range(most_steps):
        round_done()
        gradient, information = point.derivatives()
        gradient = gradient - problem.precision @ (point.parameters - problem.centre)
        free = np.where(gradient > 0, point.parameters < problem.upper, point.parameters > problem.lower)
        curvature = (information + problem.precision)[np.ix_(free, free)]
        while True:
            if problem.to_logs is None:
                step = np.zeros(len(free))
                step[free] = np.linalg.solve(curvature + damping * np.eye(len(curvature)), gradient[free])
                promised = gradient @ step - 0.5 * step[free] @ curvature @ step[free]
            else:
                step, promised = _step_in_weights(problem, point, free, damping, tolerance)
            if not promised > tolerance:
                return point
            if np.abs(step).max() <= _LONGEST_STEP:
                trial = problem.evaluate(np.clip(point.parameters + step, problem.lower, problem.upper))
                gain = -np.inf if trial is None else problem.objective(trial) - problem.objective(point)
                if trial is not None and gain > 0:
                    break
                # A step that lost far more than it promised was much too long.
                damping = max(damping, 0.25 * promised / (step @ step)) * (4 if gain < -10 * promised else 1)
            damping *= 4
        if gain < 0.3 * promised:
            damping = max(2 * damping, promised / (step @ step))
        elif gain > 0.6 * promised:
            damping = max(damping / 5, 1e-3)
        # A gain of twice the promise means no curvature at all, as near a saddle, where plain steps would crawl.
        point = _carried_on(problem, trial, step) if gain > 1.7 * promised else trial
    return point


def _carried_on(problem: Problem, point: Point, step: Array) -> Point:
    """Ever longer steps in one direction, for as long as they gain."""
    while np.abs(step := 2 * step).max() <= _LONGEST_STEP:
        trial = problem.evaluate(np.clip(point.parameters + step, problem.lower, problem.upper))
        if trial is None or problem.objective(trial) <= problem.objective(point):
            break
        point = trial
    return point


def _step_in_weights(
    problem: Problem, point: Point, free: Array, damping: float, tolerance: float
) -> tuple[Array, float]:
    """The best step, and its promise, with the likelihood taken as quadratic in the weights rather than their logs.

    The data fix some sums of weights tightly. A straight step in the logs soon leaves that ridge, and this follows it.
    """
    all_to_logs = required(problem.to_logs)
    (gradient, information), back = point.derivatives(), np.linalg.inv(all_to_logs)
    gradient, information, to_logs = gradient @ back, back.T @ information @ back, all_to_logs[:, free]
    pull = (problem.precision @ (point.parameters - problem.centre))[free]
    stiffness = problem.precision[np.ix_(free, free)] + damping * np.eye(len(pull))

    def gain(step: Array) -> float:
        change = np.expm1(np.minimum(to_logs @ step, 50))
        return float(change @ (gradient - 0.5 * information @ change) - step @ (pull + 0.5 * stiffness @ step))

    step, reached = np.zeros(len(pull)), 0.0
    for _ in range(_INNER_STEPS):
        factors = np.exp(to_logs @ step)
        slopes = factors * (gradient - information @ (factors - 1))
        # Newton's curvature, less the part that could make it indefinite.
        curvature = information * np.outer(factors, factors) + np.diag(np.maximum(-slopes, 0))
        uphill = slopes @ to_logs - pull - stiffness @ step
        move = np.linalg.solve(to_logs.T @ curvature @ to_logs + stiffness, uphill)
        if not uphill @ move > 0.01 * tolerance:
            break
        trials = (step + 0.5**halvings * move for halvings in range(20))
        step = next((trial for trial in trials if gain(trial) > reached), step)
        reached = gain(step)
    whole = np.zeros(len(free))
    whole[free] = step
    return whole, reached + 0.5 * damping * float(step @ step)


def log_evidence(problem: Problem, point: Point) -> float:
    """Laplace's approximation to the marginal likelihood, for a maximum and a proper prior."""
    free = np.ix_(*[problem.lower < problem.upper] * 2)
    prior = problem.precision[free]
    posterior = point.derivatives()[1][free] + prior
    return problem.objective(point) + 0.5 * float(np.linalg.slogdet(prior)[1] - np.linalg.slogdet(posterior)[1])
