"""A global proof in format 1. Every later release must check it: never change or regenerate its file."""

from pathlib import Path

from ogojax.results.proofs import check_proof


def test_the_stored_proof_still_holds():
    checked = check_proof(Path(__file__).parent / "proof-version-1")
    assert checked.passed and "global optimum" in checked.summary
