"""Stand-ins, until `ogojax.results` has these."""


def has_proof(folder: object) -> bool:
    return False


check_proof = save_proof = stored_answer = None
