"""Reads one live stream on its own thread, detects stalls, and reconnects."""

import threading
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

from apenmon.core.liblsl import local_clock
from apenmon.core.log import log_exception
from apenmon.core.messages import (
    NO_REASON,
    InputError,
    Message,
    SourceLostError,
    as_message,
    joined,
)
from apenmon.core.plan import SignalPlan
from apenmon.core.streams import Marker, Stream
from apenmon.core.time_format import format_hms
from apenmon.formats.vscapture.follow import FollowedFile
from apenmon.formats.xdf.arrivals import GAS_KEY, SPARSE_KEYS, StreamOpened, Verdict
from apenmon.live.checks import Expectation
from apenmon.live.clock import SessionClock
from apenmon.live.discovery import StreamEntry, lasting_id
from apenmon.live.inlet import LslConnection
from apenmon.live.intake import MAX_CHUNK_VALUES, ChunkReceiver, Inbox, MarkerReceiver, Receiver
from apenmon.live.pace import Fault
from apenmon.live.senders import NOT_FOUND, LslSource, Standby
from apenmon.plugin import Connection, LiveSource
from apenmon.session.status import RR_STALL_S, STALL_S, ConnectionStatus, Offer, no_signal

_PULL_S = 0.1
_RETRY_S = 0.25
_RETRY_AFTER_FAULT_S = 5.0
_GAS_STALL_S = 30.0
_STANDBY_AFTER_S = 5.0
_REOPEN_AFTER_S = 10.0
_NO_SOURCE_ID = Message("no_source_id", "It has no source id: check that it is the same device.")


class StreamListener:
    """Keeps one source connected, and puts what it sends into the inbox under `key`."""

    def __init__(
        self, key: str, source: LiveSource, address: str, inbox: Inbox, clock: SessionClock
    ) -> None:
        self.key = key
        self.name = source.name if isinstance(source, FollowedFile) else address
        self.connection: Connection | None = None
        self._source = source
        self._lsl = source if isinstance(source, LslSource) else None
        self._address = address
        self._inbox = inbox
        self._clock = clock
        self._plan: SignalPlan | None = None
        self._given_rate: float | None = None
        self._accepted_rates: dict[float, float] = {}
        """By the rate that the header states."""
        self._accepted: Offer | None = None
        self._receiver: Receiver | None = None
        self._why_lost = NOT_FOUND
        self._was_connected = False
        self._greeting = NO_REASON
        self._received_at = self._opened_at = clock.now()
        self._longest_pause_s: float | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"listener {key}", daemon=True)

    def connect(self) -> bool:
        """Try once to connect. No sample is pulled until `start`."""
        try:
            connection = self._source.connect(self._address)
        except SourceLostError as error:
            self._why_lost = _cause(error)
            return False
        if isinstance(connection, LslConnection):
            self.name = connection.stream.name
        if not self._was_connected:
            self._received_at = self._clock.now()
        self.connection = connection
        return True

    def expect(self, plan: SignalPlan, given_rate: float | None) -> None:
        """Check the stream as the signal of this plan. `given_rate` is that of --rate."""
        self._plan, self._given_rate = plan, given_rate

    def use_rate(self, rate_hz: float) -> None:
        """Take this for the true rate whenever the header is as it is now. Before `announce`."""
        if self.connection is not None:
            self._accepted_rates[self.connection.stream.rate] = rate_hz

    def accept(self, offer: Offer) -> None:
        """Act on a confirmed offer, if it is this listener's and still stands."""
        if offer.key == self.key:
            self._accepted = offer

    def start(self) -> None:
        self._received_at = self._clock.now()
        self._thread.start()

    def announce(self) -> None:
        """Tell the pipeline and the recorder that the stream has been opened."""
        if (connection := self.connection) is not None:
            header = connection.header if isinstance(connection, LslConnection) else None
            if rate := self._accepted_rates.get(connection.stream.rate):
                self._inbox.put(Verdict(self.key, "", rate))
            stream = replace(connection.stream, rate=rate or connection.stream.rate)
            self._inbox.put(StreamOpened(self.key, stream, header))
            self._was_connected = True

    def stop(self) -> None:
        self._stopping.set()

    def join(self, timeout: float) -> None:
        if self._thread.is_alive():
            self._thread.join(timeout)
        elif self.connection is not None:
            self._close()

    @property
    def entry(self) -> StreamEntry | None:
        """The sender, if it is on LSL."""
        return self._lsl.entry if self._lsl else None

    @property
    def silent_s(self) -> float:
        return self._clock.now() - self._received_at

    def link(self) -> ConnectionStatus:
        """Return the status of the connection at this moment."""
        connection, receiver, silent_s = self.connection, self._receiver, self.silent_s
        link = partial(ConnectionStatus, self.name, self.key == GAS_KEY)
        if connection is None:
            lost = Message("lost", "lost, {silence}", silence=no_signal(silent_s))
            state = lost if self._was_connected else Message("waiting", "waiting")
            return link(False, state, self._offer_of_stranger(), self._why_lost)
        if silent_s > self._stall_s(connection.stream.rate):
            return link(False, no_signal(silent_s), self._offer_of_stranger())
        if receiver is not None and receiver.is_catching_up:
            return link(False, Message("catching_up", "catching up"))
        if receiver is not None and (fault := receiver.fault):
            return link(False, fault.reason, self._offer_of_rate(fault))
        return link(True, Message("connected", "connected"))

    def _offer_of_rate(self, fault: Fault) -> Offer | None:
        if (rate := fault.rate_hz) is None:
            return None
        template = (
            "{name}: {reason}. If it is a recording, send it at its own speed. "
            "Accept {rate:g} Hz only if the device is set to that rate."
        )
        text = Message("offer_rate", template, name=self.name, reason=fault.reason, rate=rate)
        return Offer(self.key, text, Message("use_rate", "Use {rate:g} Hz", rate=rate), rate)

    def _offer_of_stranger(self) -> Offer | None:
        if self._lsl is None or (stranger := self._lsl.stranger) is None:
            return None
        template = "Another sender is called {sender}. Accept it only if it is on the same patient."
        text = Message("offer_sender", template, sender=str(stranger))
        return Offer(self.key, text, Message("use_sender", "Use this sender"), sender=stranger.uid)

    def _stall_s(self, rate: float) -> float:
        """Return the seconds of silence after which the stream counts as stalled."""
        slowness = receiver.slowness if (receiver := self._receiver) else 1.0
        pause_s = self._longest_pause_s
        return slowness * self._stall_in_real_time_s(rate, pause_s and pause_s / slowness)

    def _stall_in_real_time_s(self, rate: float, longest_pause_s: float | None) -> float:
        if longest_pause_s is None:
            # Connecting takes a moment, and a sparse stream's usual interval is not known yet.
            sparse_s = _GAS_STALL_S if self.key in SPARSE_KEYS else RR_STALL_S
            return max(2 * STALL_S, 1.5 / rate) if rate else sparse_s
        if rate == 0 and self.key not in SPARSE_KEYS:
            return min(RR_STALL_S, max(STALL_S, 1.8 * longest_pause_s))
        usual_s = 1 / rate if rate else longest_pause_s
        return max(STALL_S, 1.8 * usual_s)

    def _run(self) -> None:
        while not self._stopping.is_set():
            pause_s = _RETRY_S
            try:
                self._act_on_acceptance()
                before = self.entry
                if self.connection is None and self.connect():
                    in_doubt = before and before != self.entry and not lasting_id(before.source_id)
                    self._greet(_NO_SOURCE_ID if in_doubt else NO_REASON)
                while self.connection is not None and not self._stopping.is_set():
                    self._listen(self.connection)
            except (SourceLostError, InputError) as error:
                self._why_lost = _cause(error)
            except Exception as error:
                template, log = "it failed with {error}; see {log}", log_exception(error)
                self._why_lost = Message("source_failed", template, error=repr(error), log=log)
                pause_s = _RETRY_AFTER_FAULT_S
            self._close()
            self._stopping.wait(pause_s)

    def _greet(self, caveat: Message = NO_REASON) -> None:
        """Announce a new connection. The user is told of it once its first samples arrive."""
        again = " again" if self._was_connected else ""
        connected = Message("connected_to", "Connected{again} to {to}.", again=again, to=self.name)
        self._greeting = joined([connected, caveat])
        self.announce()

    def _close(self) -> None:
        connection, self.connection, self._receiver = self.connection, None, None
        if connection is not None:
            with suppress(Exception):
                connection.close()

    def _make_receiver(self, connection: Connection) -> Receiver:
        stream, plan = connection.stream, self._plan
        rate = self._accepted_rates.get(stream.rate, self._given_rate)
        expected = Expectation.of(stream, plan, rate) if plan else None
        return ChunkReceiver(
            self.key, connection, expected, self._inbox, self._clock, self.announce
        )

    def _listen(self, connection: Connection) -> None:
        """Pull chunks until the session stops, or the stream has been opened anew."""
        rate, ahead_s = connection.stream.rate, self._clock.ahead_s
        self._receiver = receiver = self._make_receiver(connection)
        self._opened_at, self._longest_pause_s = self._clock.now(), None
        # Some senders push each sample alone, and a pull for each would cost a core.
        gather_s = 0.004 if len(connection.stream.channels) <= 8 else 0.15
        is_first, standby = True, None
        with ExitStack() as cleanup:
            if self._lsl and isinstance(connection, LslConnection):
                standby = Standby(self._lsl, connection)
                cleanup.callback(standby.close)
            cleanup.callback(receiver.close)
            while not (self._stopping.is_set() or self._accepted):
                asked_at = local_clock()
                chunk = receiver.pull(_PULL_S)
                stalled = self.silent_s > self._stall_s(rate)
                self._check_awake(ahead_s)
                if self._lsl:
                    self._lsl.survey()
                if chunk is None:
                    receiver.idle()
                    if stalled and (successor := self._successor(standby, rate)):
                        receiver.close()
                        self._close()
                        self.connection = successor
                        return self._greet()
                    continue
                self._note_samples(is_first=is_first)
                if self._lsl and standby:
                    self._lsl.note_heard(asked_at - receiver.correction)
                    standby.close()
                receiver.enqueue(chunk, after_stall=stalled and not is_first)
                self._received_at, is_first = self._clock.now(), False
                if chunk.samples.size < MAX_CHUNK_VALUES:
                    self._stopping.wait(gather_s)
        self._act_on_acceptance()

    def _check_awake(self, ahead_s: float) -> None:
        """Drop the connection after a sleep: what it holds is old, and the clocks have moved."""
        if slept_s := self._clock.ahead_s - ahead_s:
            if self._plan is not None:
                template = "This computer slept for {length}. That time is a gap."
                length = format_hms(round(slept_s))
                self._inbox.put(Message("slept", template, severity="warning", length=length))
            raise SourceLostError(Message("slept", "this computer slept"))

    def _successor(self, standby: Standby | None, rate: float) -> Connection | None:
        """Return a connection to replace a silent one, which may be dead without knowing it."""
        if self._lsl and standby:
            if self._lsl.was_restarted():
                raise SourceLostError(Message("restarted", "its sender was restarted"))
            return standby.successor() if self.silent_s > _STANDBY_AFTER_S else None
        if isinstance(self._source, FollowedFile):
            return None
        # A plugin's device may allow only one connection, so the old one is closed first.
        silent_s = min(self.silent_s, self._clock.now() - self._opened_at)
        if silent_s > max(_REOPEN_AFTER_S, 2 * self._stall_s(rate)):
            raise SourceLostError(Message("silent", "it fell silent"))
        return None

    def _act_on_acceptance(self) -> None:
        offer, self._accepted = self._accepted, None
        if offer is None:
            return
        stranger = self._lsl and self._lsl.stranger
        if offer.rate_hz and self.connection:
            self.use_rate(offer.rate_hz)
            template = "{name} is taken at {rate:g} Hz"
            self._mark(Message("rate_taken", template, name=self.name, rate=offer.rate_hz))
        elif self._lsl and stranger and stranger.uid == offer.sender:
            self._close()
            self._lsl.take(stranger)
            self._accepted_rates.clear()
            template = "Another sender is taken for {name}"
            self._mark(Message("sender_taken", template, name=self.name))
            if self._plan is not None:
                # The trend starts afresh, so that no number blends the two.
                self._inbox.put(Verdict(self.key, "another sender was taken"))
        self.announce()

    def _mark(self, event: Message) -> None:
        """Enter an event as a marker, or as a notice if the case has no clock yet."""
        time_s = self._clock.case_time(self._clock.expected(self._clock.now()))
        self._inbox.put(event if time_s is None else Marker(time_s, str(event)))

    def _note_samples(self, *, is_first: bool) -> None:
        now = self._clock.now()
        pause_s, self._received_at = now - max(self._received_at, self._opened_at), now
        if not is_first or (self.connection and self.connection.stream.rate):
            self._longest_pause_s = max(pause_s, 0.9 * (self._longest_pause_s or 0.0))
        if self._greeting:
            self._inbox.put(self._greeting)
            self._greeting = NO_REASON


class MarkerListener(StreamListener):
    """Listens to one marker stream. Its status is never shown, as silence is no fault."""

    def announce(self) -> None:
        if not self._was_connected:
            self._inbox.put(Message("markers_taken", "Taking markers from {name}.", name=self.name))
        self._was_connected, self._greeting = True, NO_REASON

    def _make_receiver(self, connection: Connection) -> Receiver:
        return MarkerReceiver(connection, self._inbox, self._clock)


def connected_streams(listeners: Iterable[StreamListener]) -> dict[str, Stream]:
    """Return the stream of each listener that is connected, by key."""
    return {each.key: each.connection.stream for each in listeners if each.connection}


def _cause(error: SourceLostError | InputError) -> Message:
    """Return an error's message. A plugin gives plain text."""
    if isinstance(error, InputError):
        return as_message(error)
    return next((part for part in error.args if isinstance(part, Message)), as_message(str(error)))
