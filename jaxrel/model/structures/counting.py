"""Chains with a further reward, which counts some of their transitions."""

from dataclasses import replace

import numpy as np

from jaxrel.model.chain import ONE, Mask, RewardTerm
from jaxrel.model.structures.leaves import Submodel

COUNT, FAILING, MENDING = "(count)", "(failing)", "(mending)"  # no file can name these


def _counting(leaf: Submodel, tag: str, transitions: dict[str, Mask]) -> Submodel:
    model = leaf.model
    terms = {
        name: (RewardTerm("transitions", ONE, np.flatnonzero(x), np.ones(x.sum())),)
        for name, x in transitions.items()
    }
    counting = replace(model, reward_terms=terms, source=model.source.variant(f"counts {tag}"))
    return Submodel(counting.fingerprint, leaf.arguments, counting)


def counting_event(leaf: Submodel, event: str) -> Submodel:
    happens = leaf.model.transitions.event == leaf.model.events.index(event)
    return _counting(leaf, event, {COUNT: happens})


def counting_crossings(leaf: Submodel) -> Submodel:
    return _counting(leaf, FAILING, dict(zip((FAILING, MENDING), leaf.crossings)))


def counting_undetected(leaf: Submodel) -> Submodel:
    return _counting(leaf, "(undetected)", {FAILING: leaf.model.undetected_failures})
