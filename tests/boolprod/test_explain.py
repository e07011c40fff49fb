"""What `explain` says of a chain."""

import re

import numpy as np
import pytest

import boolprod as bp
import operators
from boolprod.plan.passes import PASSES
from boolprod.run.tally import tally
from laws import planned_as_if_large
from random_chains import random_chain


def additions(chain):
    return int(re.search(r"additions in a run: ([\d,]+)", chain.explain())[1].replace(",", ""))


def test_a_slow_factor_is_named_with_its_cause_and_the_way_out():
    n, order = 5000, np.random.default_rng(0).permutation(5000)
    pairs = bp.Factor.from_map(n, n, lambda i: [i, i + 1])
    text = bp.Chain([pairs, bp.Factor.from_map(n, n, lambda i: [order[i]]), pairs]).explain()
    assert re.search(r"^2 +scattered +5,000 +80,000$", text, re.MULTILINE)
    (fault,) = " ".join(text.split()).split("What is slow: - ")[1:]
    assert fault.startswith("factor 2: scattered") and "from_stencil" in fault


def test_strides_are_named_and_a_fast_chain_is_left_alone():
    strided = bp.Factor.from_map(900, 300, lambda i: [3 * i, 3 * i + 1])
    assert "factor 1: cells lie at strides" in bp.Chain([strided]).explain()
    assert operators.hough((128, 128)).explain().endswith("Nothing is slow.")


def test_tasks_that_repeat_sums_stay_within_the_bound():
    chain = operators.window_sums((2048, 2048), 16)
    assert chain.cost.additions < additions(chain) <= 1.3 * chain.cost.additions


@pytest.mark.parametrize("seed", range(30))
def test_the_additions_of_a_run_are_those_that_its_program_performs(seed):
    with planned_as_if_large():
        for chain in (A := random_chain(seed)[0]), A.T:
            assert additions(chain) == tally(chain._program, 1).additions
            assert chain.cost.additions <= additions(chain) <= 1.3 * chain.cost.additions


@pytest.mark.parametrize("seed", range(12))
def test_every_pass_can_be_printed(seed):
    text = random_chain(seed)[0].explain(passes=True)
    assert re.findall(r"^pass (\w+)$", text, re.MULTILINE) == [step.name for step in PASSES]
