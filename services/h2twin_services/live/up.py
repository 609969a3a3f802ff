"""The live loop that keeps going, on the real clock or an accelerated one."""

from contextlib import suppress
from functools import partial

from h2twin.errors import Cancelled, InputError
from h2twin.plant import Plant
from h2twin.plant.review import caveats
from h2twin.schema.device import Device
from h2twin.series.series import local_label
from h2twin_edge.address import Address
from h2twin_edge.clock import RealClock, as_datetime
from h2twin_edge.drivers.field import device_of
from h2twin_edge.lifetime import Stop
from h2twin_edge.rigs import rigs_of
from h2twin_services.live.beginning import Beginning, beginning
from h2twin_services.live.desk import Desk
from h2twin_services.live.dispatch import check_steps
from h2twin_services.live.folder import claimed
from h2twin_services.live.joining import joining
from h2twin_services.live.laws import ready_laws
from h2twin_services.live.loop import LiveLoop
from h2twin_services.live.measured import Snapshot
from h2twin_services.live.outlook import Outlook, PriceSource
from h2twin_services.live.price_book import PriceBook
from h2twin_services.live.rolling import LEAD_NS
from h2twin_services.live.session import Display, Session, Settings

__all__ = ["Settings", "keep_up", "real_rigs"]


def keep_up(
    plant: Plant, source: PriceSource, settings: Settings, stop: Stop, display: Display
) -> Snapshot:
    """Run until a stop is requested or the end is reached. Returns the state that was saved."""
    ready = ready_laws(plant, settings.plant_path)
    for note in caveats(plant):
        display.warn(note)
    with claimed(settings.folder):
        settings.keeping.check_resumed(plant, settings.folder)
        book = PriceBook(source, settings.folder, plant.timezone)
        outlook = Outlook(
            plant, book, settings.horizon, settings.end_ns, is_fed=bool(settings.feeds)
        )
        now_ns, history = RealClock().now(), settings.keeping.location(settings.folder)
        if settings.running:
            begin = joining(plant, settings.folder, outlook, now_ns, history)
        else:
            begin = beginning(
                plant, settings.folder, outlook, now_ns, settings.start_ns, settings.speed, history
            )
        _check(plant, outlook, begin, settings)
        continued = begin.resumed or bool(settings.running)
        settings.keeping.check(plant, settings.folder, begin.at.time_ns, resumed=continued)
        session = Session(plant, outlook, book, begin, settings, display)
        session.save()
        loop = LiveLoop(
            plant,
            settings.plant_path,
            settings.folder,
            stop,
            stepped=not begin.real_clock,
            lasting=True,
            gateway=settings.gateway,
            console=settings.console,
            keeping=settings.keeping,
            warn=display.warn,
            running=settings.running,
        )
        with suppress(Cancelled), session.intake, loop:
            session.start(loop, ready)
            broker = Address.parse(loop.addresses["broker"])
            with Desk(plant.name, broker, partial(session.carry_out, loop)) as desk:
                if book.sources and not settings.feeds:
                    display.progress(f"Uploaded prices are in force: {', '.join(book.sources)}.")
                display.started(begin, loop.addresses)
                session.follow(loop, desk)
        return session.now


def real_rigs(plant: Plant) -> dict[str, Device]:
    return {rig.name: device for rig in rigs_of(plant) if (device := device_of(plant, rig))}


def _check(plant: Plant, outlook: Outlook, begin: Beginning, settings: Settings) -> None:
    """Refuse now what the first plan would refuse."""
    time_ns = begin.at.time_ns
    if (real := real_rigs(plant)) and not begin.real_clock:
        raise InputError(
            f"{min(real)} is real equipment, so the clock must be the real one: give no --speed or "
            "--from, prices that cover the present, and an --out that holds no simulation."
        )
    label = local_label(as_datetime(time_ns), plant.timezone)
    where = f"where {settings.folder} left off" if begin.resumed else "the start"
    where = "which is now" if begin.real_clock else where
    if settings.end_ns is not None and settings.end_ns <= time_ns:
        raise InputError(f"--to must come after {label}, {where}.")
    if outlook.step_ns <= LEAD_NS:
        raise InputError("`up` needs price steps longer than one minute.")
    # A plant that has been running must not stay down for want of prices: it has the fallback.
    if not (outlook.has_price(time_ns) or outlook.is_fed or begin.resumed):
        other = "none" if settings.running else "--from"
        raise InputError(f"There is no price for {label}, {where}. Use other prices, or {other}.")
    sight = outlook.sight(outlook.step_start_ns(time_ns))
    check_steps(outlook.problem(sight.prices, begin.at.state, patched=begin.resumed))
