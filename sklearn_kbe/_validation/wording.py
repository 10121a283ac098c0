"""A report's figures, as sentences and as the rows of tables."""

from textwrap import fill

import numpy as np

from .figures import BoundaryEffect, ErrorSummary, GoalStep, LearningStep, rms

# A screen has room for a list of this many lines, beside the rest of a report.
LISTED = 8
NO_FAULT = "No fault was found: the errors agree with the error bars."
SLOPES = "Knowing the gradients"
_CHOSEN = (
    "The batches went where the emulator was least sure, so over the whole box expect smaller "
    "errors than at these runs."
)
_AIMED = (
    "The batches were spent on this question. The rest of the box is known less well than so many "
    "runs could know it, so check the error bars before you use the emulator for anything else."
)
_WIDTH = 88
# Between these, a gain from a few dozen runs may well be chance.
_CLEAR_LOSS = 0.8
_CLEAR_GAIN = 1.1


def paragraphs(*blocks: list[str]) -> str:
    """Return blocks of wrapped lines, with a blank line between those that are not empty."""
    wrapped = [[fill(line, _WIDTH) for line in block] for block in blocks if block]
    return "\n\n".join("\n".join(block) for block in wrapped)


def error_table(title: str, rows: dict[str, ErrorSummary]) -> list[str]:
    lines = [f"{title:<18}points       RMSE  inside 95% interval  beyond 3 sd"]
    for label, row in rows.items():
        shares = f"{row.coverage:>21.0%}{row.beyond_three:>13.1%}"
        lines.append(f"{label:<18}{len(row.errors):>6}{rms(row.errors):>11.3g}{shares}")
    return lines


def about_gain(subject: str, gain: float) -> str:
    if np.isnan(gain):
        return f"{subject} has a gain that could not be measured."
    if gain < _CLEAR_LOSS:
        return f"{subject} multiplies the error by {1 / gain:.2g} at these points."
    if gain < _CLEAR_GAIN:
        return f"{subject} makes no clear difference at these points."
    return f"{subject} divides the error by {gain:.2g} at these points."


def about_boundary(effect: BoundaryEffect) -> str:
    sentence = about_gain(effect.boundary, effect.gain)
    if np.isnan(effect.reach):
        return sentence
    if np.isinf(effect.reach):
        return f"{sentence} Its values reach every run."
    return f"{sentence} Its values reach {effect.reach:.0%} of the way across the box."


def about_batches(whose: str, curves: list[tuple[LearningStep, ...]], has_goal: bool) -> list[str]:
    """Give the worst of some learning curves at each step."""
    worst: dict[int, float] = {}
    for step in (step for curve in curves for step in curve):
        worst[step.n_runs] = max(worst.get(step.n_runs, 0), step.relative_error)
    if not worst:
        return []
    steps = [f"{100 * error:.3g}% after {n_runs} runs" for n_runs, error in sorted(worst.items())]
    shown = steps if len(steps) <= LISTED else [steps[0], "...", *steps[2 - LISTED :]]
    title = f"Each batch was predicted before it was fitted. As a share of the spread{whose}"
    sentence = f"{title}, the error was {', '.join(shown)}."
    return [sentence] if has_goal else [sentence, _CHOSEN]


def about_goal(answers: tuple[GoalStep, ...]) -> list[str]:
    if not answers:
        return []
    lines = [f"{answers[0].subject}, with its 95% interval, after"]
    for step in answers if len(answers) <= LISTED else answers[:1] + answers[1 - LISTED :]:
        answer = f"{step.value:.4g} ({step.low:.4g} to {step.high:.4g})"
        if np.isnan(step.value):
            answer = "nothing feasible"
        lines.append(f"{step.n_runs:>6} runs: {answer}")
    return [*lines, _AIMED]
