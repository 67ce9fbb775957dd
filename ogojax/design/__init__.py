"""From a user's problem file to a report of designs: `reading`, then `searches`, then `report`."""
