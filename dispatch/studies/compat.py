"""The names of ``esbm_dispatch.offers`` in earlier releases. Nothing else imports from here."""

from .site_batteries import (
    Follow,
    Follower,
    SiteBatteries,
    batteries_at,
    switching_of,
    yardstick_lines,
)

__all__ = ["Follow", "Follower", "Offer", "offer_of", "switching_of", "yardstick_lines"]

Offer = SiteBatteries
offer_of = batteries_at
