"""Cuts and subproblems, against the plain forward pass, sampled points and exact enumeration."""

from dataclasses import replace

import numpy as np
import pytest

import ogojax
from ogojax.methods.ogo.cuts import Cuts, cuts_at
from ogojax.methods.ogo.farkas import farkas_cut, wiring_of
from ogojax.methods.ogo.regions import feasibility_cuts, sort_trials, tangent_cuts
from ogojax.methods.ogo.subproblems import DLOA, NOA, RLOA, LPFailure, Solver
from tests.oracles import figure_one, plain_forward, random_layers

LAYERS, TARGET = random_layers([2, 5, 4, 2], 3), np.array([1.5, -1.0])
OBJECTIVE = ogojax.Problem(ogojax.mlp(LAYERS), TARGET, ogojax.Polytope([-2, -2], [2, 2])).objective()
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 301)] * 2), axis=-1).reshape(-1, 2)
TRIALS = np.random.default_rng(0).random((40, 2))


def patterns(unit):
    return np.hstack([plain_forward(LAYERS[:depth], 4 * unit - 2) > 0 for depth in (1, 2)])


def losses(unit):
    return ((plain_forward(LAYERS, 4 * unit - 2) - TARGET) ** 2).mean(axis=-1)


def make_cuts(objective, points):
    return replace(cuts_at(objective, np.array(points, float), 1e-6), number=np.arange(len(points)))


def region_of(objective, pattern, cuts, best, region=None, wiring=None, **settings):
    region, inside, outside = sort_trials(pattern, region, cuts, best)
    region, _ = tangent_cuts(objective, region, inside)
    return feasibility_cuts(objective, region, inside, outside, wiring, ogojax.OGO(**settings))[0]


def solved(objective, subproblem, best):
    return Solver(objective, best.loss)(subproblem, best)


def test_dloa_keeps_near_cuts_that_do_not_exclude_the_best_point_and_the_latest():
    # x*, a cut that passes below it, one above, one far away, and the latest
    point, loss, slope = np.array([[0.5, 0.6, 0.6, 0.9, 0.0], [1.0, 1.2, 1.2, 1.2, 9.0], [1.0, 3.0, 1.0, 3.0, 0.0]])
    cuts = Cuts(np.arange(5), point[:, None], loss, slope[:, None], *np.zeros((2, 5, 0), bool))
    assert list(DLOA(cuts, cuts[0], ogojax.OGO(neighbourhood=0.2), 1.0).keys) == [0, 1, 4]
    assert list(DLOA(cuts, cuts[0], ogojax.OGO(neighbourhood=0.2, as_printed="kept_cuts"), 1.0).keys) == [2, 4]


def test_noa_takes_the_regions_on_both_sides_of_a_kink():
    cuts = make_cuts(figure_one().objective(), np.array([[3], [1.5], [2], [2.5], [3.5], [4], [4.5]]) / 5)
    assert list(NOA(cuts, cuts[0]).keys) == [0, 2, 3, 4, 5]
    assert list(NOA(cuts, cuts[3]).keys) == [0, 2, 3]


def test_dloa_and_noa_end_where_two_tangents_cross():
    objective = figure_one().objective()
    cuts = make_cuts(objective, np.array([[0.4], [0.7]]) / 5)  # the loss is (2x - 1)² here
    for subproblem in (DLOA(cuts, cuts[0], ogojax.OGO(), 1.0), NOA(cuts, cuts[0])):
        found = solved(objective, subproblem, cuts[0])
        np.testing.assert_allclose([5 * found.x[0], found.value, found.gap], [0.55, -0.08, 0.12])
        np.testing.assert_allclose(found.prices, [2 / 3, 1 / 3])  # they weigh the slopes -0.8 and 1.6 to zero


@pytest.mark.parametrize("farkas", [False, True])
@pytest.mark.parametrize("home", range(4))
def test_feasibility_cuts_separate_and_tangents_stay_below(home, farkas):
    cuts, wiring = make_cuts(OBJECTIVE, TRIALS), wiring_of(OBJECTIVE.network) if farkas else None
    pattern = patterns(TRIALS[home])
    region = None
    for count in range(home + 1, len(cuts) + 1):
        region = region_of(OBJECTIVE, pattern, cuts[:count], cuts[home], region, wiring)
    slopes, offsets, walls = region.planes
    inside = GRID[(patterns(GRID) == pattern).all(axis=1)]
    outside = TRIALS[(patterns(TRIALS) != pattern).any(axis=1)]
    assert (inside @ slopes[walls].T + offsets[walls]).max() <= 1e-9
    assert (outside @ slopes[walls].T + offsets[walls]).max(axis=1).min() > 1e-9
    assert (inside @ slopes[~walls].T + offsets[~walls] <= losses(inside)[:, None] + 1e-12).all()
    assert solved(OBJECTIVE, RLOA(region), cuts[home]).value <= losses(inside).min()


def test_the_printed_feasibility_cut_misses_a_neuron_that_should_be_off():
    objective = figure_one().objective()
    cuts = make_cuts(objective, np.array([[1.5], [2.5]]) / 5)
    case = objective, cuts[0].pattern, cuts, cuts[0]
    assert region_of(*case).planes.is_feasibility.sum() == 1
    assert region_of(*case, as_printed="feasibility_mask").planes.is_feasibility.sum() == 0


def test_a_trial_on_a_kink_gives_each_side_its_own_tangent():
    objective = figure_one().objective()
    cuts = make_cuts(objective, np.array([[3], [2.5], [3.5]]) / 5)
    for side, slope in ((1, -1.0), (2, 0.75)):
        planes = region_of(objective, cuts[side].pattern, cuts[:1], cuts[0]).planes
        np.testing.assert_allclose(planes.slopes[~planes.is_feasibility], [[2 * 0.5 * slope * 5]])


def test_the_wiring_is_the_weights_and_a_point_inside_has_no_farkas_cut():
    wiring = wiring_of(ogojax.mlp(LAYERS))
    np.testing.assert_array_equal(wiring.on_inputs.toarray(), np.vstack([LAYERS[0][0], np.zeros((4, 2))]))
    np.testing.assert_array_equal(wiring.on_neurons.toarray(), np.pad(LAYERS[1][0], ((5, 0), (0, 4))))
    np.testing.assert_array_equal(wiring.bias, np.append(LAYERS[0][1], LAYERS[1][1]))
    with pytest.raises(LPFailure):
        farkas_cut(wiring, patterns(TRIALS[0]), 4 * TRIALS[0] - 2)


def test_deletion_keeps_the_best_cut_and_the_bound():
    cuts = make_cuts(OBJECTIVE, TRIALS)
    assert list(cuts[:3].plus(cuts[3], cuts[0], 3).number) == [0, 2, 3]
    assert list(cuts[:3].plus(cuts[3], cuts[1], 3).number) == [1, 2, 3]
    assert list(cuts[:3].plus(cuts[3], cuts[1], None).number) == [0, 1, 2, 3]
    region = region_of(OBJECTIVE, cuts[0].pattern, cuts, cuts[0])
    found = solved(OBJECTIVE, RLOA(region), cuts[0])
    fewer = region.without_slack_rows(found.prices, 3)
    assert len(fewer.keys) == 3 < len(region.keys)
    assert solved(OBJECTIVE, RLOA(fewer), cuts[0]).value == pytest.approx(found.value)
