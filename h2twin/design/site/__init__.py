"""The sizes of any site, from the `invest` tables of its plant file; see docs/sizing.md."""

from h2twin.design.kinds import Kind
from h2twin.design.site.outcome import solve
from h2twin.design.site.study import SiteStudy, gather

KIND = Kind(SiteStudy, solve, gather)
