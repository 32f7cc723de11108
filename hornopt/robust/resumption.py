"""Whether a stored run is still one of the present model."""

import logging
import math

from hornopt.core.errors import InputError
from hornopt.robust.dispatcher import Dispatcher
from hornopt.robust.store import Snapshot, Store
from hornopt.robust.witness import Witness, difference

log = logging.getLogger(__name__)

_CHANGES_SHOWN = 10


def take_over(store: Store, dispatcher: Dispatcher, snapshot: Snapshot) -> bool:
    """Go on in the store. Returns whether its simulations are of another model, and set aside.

    Raises
    ------
    InputError
        If they are, and the store does not accept that.
    """
    team = dispatcher.team
    witnesses = [Witness(*each) for each in snapshot.get("witnesses", ())]
    changes, flag = team.once(store.file_changes), "--accept-changes"
    if changes is None:
        witness = witnesses[-1] if witnesses else team.once(store.journal.witness)
        found = witness and difference(witness, dispatcher.probe)
        changes, flag = [found] if found else [], "accept_changes=True"
    text = "; ".join(changes[:_CHANGES_SHOWN])
    if changes and not store.accepts_changes:
        raise InputError(
            f"the model has changed since this run was stored: {text}. Restore it, start a "
            f"new run elsewhere, or give {flag} to search anew from the run's last design."
        )
    if changes:
        log.warning("The model has changed, so its earlier simulations are not used: %s.", text)
        team.once(store.journal.set_aside)
    dispatcher.witnesses = [] if changes else witnesses
    team.once(store.begin)
    return bool(changes)


def may_mend_failures(dispatcher: Dispatcher, snapshot: Snapshot) -> bool:
    """Whether designs that the search has given up may work now, with more time or tries."""
    now = dispatcher.on_failure
    timeout, retries = snapshot.get("patience", (now.timeout, now.retries))
    has_grown = (now.timeout or math.inf) > (timeout or math.inf) or now.retries > retries
    return has_grown and dispatcher.tally.failures > 0
