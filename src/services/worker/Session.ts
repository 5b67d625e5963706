import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { StoreError } from "../Errors.js"
import * as Timers from "../slots/Timers.js"
import type { ExchangeResponse, Outcome } from "../store/Exchange.js"
import type { StoreService } from "../store/Store.js"
import * as Durations from "../values/Durations.js"
import { messageOf } from "../values/Text.js"
import { nextTurn, sleep, within } from "../values/Time.js"
import { Held } from "./Held.js"
import { Holdings } from "./Holdings.js"
import { type Demand, demandOf, type Lane, servedBy } from "./Lanes.js"
import { Lease } from "./Lease.js"
import { Ledger } from "./Ledger.js"
import type { Notes } from "./Notes.js"
import * as Stalls from "./Stalls.js"
import * as Upkeep from "./Upkeep.js"

export interface Status {
  /** Set while exchanges fail. `since` is in epoch milliseconds. */
  outage: { readonly since: number; readonly message: string } | null
  /** An exchange is under way or about to be. */
  exchanging: boolean
  exchanges: number
}

export interface Options {
  readonly store: StoreService
  readonly lease: number
  readonly name: string
  readonly status: Status
}

/** The exchange that a process's workers share, with its lease. With no lane attached it only recovers and prunes. */
export interface Session {
  readonly timers: Timers.Timers
  readonly attach: (lane: Lane) => Effect.Effect<void, never, Scope.Scope>
  /** Asks for an exchange. With `changed`, what a lane serves is sent again. */
  readonly wake: (changed?: boolean) => void
  /** False while the lease is in doubt. Lanes are woken when it no longer is. */
  readonly mayStart: (now: number) => boolean
  /** `stocked` says that the worker has jobs to go on with, so the exchange can wait for more outcomes. */
  readonly settle: (job: Held, outcome: Outcome, stocked?: boolean) => void
  readonly note: (job: Held, notes: Notes) => void
  /** Waits up to `millis` for the outcomes so far to be stored. */
  readonly flush: (millis: number) => Effect.Effect<void>
}

const CENTURY = 100 * 365 * 86_400_000
/** Progress and logs alone cause an exchange at most this often. */
const NOTE_INTERVAL = 100
/** Without this pause, 500 slots of 10 to 100 ms jobs spent half their time in commits of a few outcomes each. */
const LINGER = 4
/** A poll costs time for each type, so a process with more than this polls less often. Hints are not delayed. */
const TYPES_A_POLL = 200
const LEAVE_TIME = 2000

/**
 * `Effect.async` makes a closure in V8's old generation, which keeps a call's request and answer until a full collection.
 * Left in them, the jobs of a drain grew the heap by 40 MB a second.
 */
const empty = (list: ReadonlyArray<unknown>): void => {
  ;(list as Array<unknown>).length = 0
}

export const make = ({ store, name, status, ...options }: Options): Effect.Effect<Session, never, Scope.Scope> =>
  Effect.gen(function* () {
    // A store that misses no hint lives and dies with this process, so there is no lease to keep.
    const shared = store.pollInterval !== Infinity
    const clock = yield* Effect.clock
    const timers = yield* Timers.make
    const due = yield* Effect.makeLatch()
    const lanes = new Set<Lane>()
    const held = new Holdings()
    const ledger = new Ledger()
    const ended = yield* Stalls.watch(() => held.all())
    let worker: string | undefined
    let sequence = 0
    let typesChanged = true
    let failures = 0
    let roundTrip = 0
    let suspect: Held | undefined
    let tick: Timers.Timer | undefined
    let notedAt = -Infinity
    let gaveUp = false
    let woken = false
    let lingering = false

    const stopAll = (): void => {
      for (const job of held.all()) job.holder.stop(job, "worker-lost", lease.step)
    }
    const lease: Lease = new Lease(shared ? options.lease : Infinity, timers, stopAll)

    const wake = (changed = false): void => {
      typesChanged ||= changed
      if (woken) return
      woken = status.exchanging = true
      due.unsafeOpen()
    }

    const wakeIn = (millis: number): void => {
      if (millis <= 0) wake()
      if (millis <= 0 || millis === Infinity || (tick !== undefined && tick.at <= timers.now() + millis)) return
      timers.cancel(tick)
      tick = timers.after(millis, () => {
        tick = undefined
        wake()
      })
    }

    const wakeForNotes = (): void => wakeIn(shared ? notedAt + NOTE_INTERVAL - timers.now() : 0)

    const settle = (job: Held, outcome: Outcome, stocked = false): void => {
      ended(job)
      if (job === suspect) suspect = undefined
      if (held.remove(job)) ledger.record(outcome)
      if (!stocked || !shared) wake()
      else if (!lingering) wakeIn(LINGER)
      lingering = true
    }

    const abandon = Effect.suspend(() => {
      const count = held.size + ledger.unwritten.length
      stopAll()
      for (const job of held.all()) held.remove(job)
      ledger.discard()
      worker = undefined
      wake()
      return Effect.logWarning(
        `This worker's lease expired, and its ${count} job(s) were handed to other workers. If a handler blocks the event loop, run it in a thread or raise "lease".`,
      )
    })

    const receive = (response: ExchangeResponse, demand: Demand, owner: string, now: number): void => {
      const stops = new Map(response.stops.map(({ id, reason }) => [id, reason]))
      for (const job of stops.size === 0 ? [] : held.all()) {
        const reason = stops.get(job.claim.id)
        if (reason !== undefined && reason !== "error" && reason !== "invalid") job.holder.stop(job, reason)
      }
      for (const claim of response.claims) {
        const lane = demand.laneFor(claim)
        if (lane === undefined) {
          ledger.record({ kind: "released", id: claim.id, claim: claim.claim })
          wake()
          continue
        }
        const job = new Held(claim, owner, lane, now)
        held.add(job)
        if (claim.suspect) {
          suspect = job
          wake()
        }
        lane.accept(job)
      }
      for (const lane of lanes) lane.wake()
    }

    const join: Effect.Effect<string, StoreError> = Effect.gen(function* () {
      const sentAt = timers.now()
      worker = yield* store.join(name, shared ? options.lease : CENTURY)
      typesChanged = true
      lease.answered(sentAt)
      return worker
    })

    const exchange = Effect.gen(function* () {
      const owner = worker ?? (yield* join)
      const sentAt = timers.now()
      const renew = lease.isDue(sentAt)
      const page = ledger.peek()
      const demand = demandOf(lanes, sentAt, roundTrip)
      const types = typesChanged || failures > 0 ? servedBy(lanes) : null
      typesChanged = false
      if (page.notes.length > 0) notedAt = sentAt
      lease.asking(sentAt)
      const response = yield* store.exchange({
        worker: owner,
        sequence: ++sequence,
        renew: renew ? options.lease : null,
        types,
        held: failures > 0 ? [...held.all().map(({ claim }) => claim), ...page.deferred].map(({ id }) => id) : null,
        notes: page.notes,
        outcomes: page.outcomes,
        wants: demand.wants,
        acceptSuspect: suspect === undefined,
      })
      const now = timers.now()
      lease.answered(renew && !response.lost ? sentAt : undefined)
      if (response.lost) return yield* abandon
      roundTrip += (Math.min(now - sentAt, 1000) - roundTrip) / 4
      pruner.count(page.outcomes.length)
      receive(response, demand, owner, now)
      const left = ledger.confirm(page)
      empty(page.outcomes)
      empty(response.claims)
      if (left === "outcomes" || !lease.isFresh(now)) wake()
      else if (left === "notes") wakeForNotes()
      const poll = store.pollInterval * Math.max(1, lanes.size / TYPES_A_POLL)
      wakeIn(Math.min(response.wakeIn ?? Infinity, poll, held.size > 0 ? lease.step : lease.length / 3))
    })

    const onSuccess = (): Effect.Effect<void> => {
      const { outage } = status
      failures = 0
      gaveUp = false
      status.outage = null
      if (outage === null) return Effect.void
      const gap = Durations.format(Math.max(0, clock.unsafeCurrentTimeMillis() - outage.since))
      return Effect.logWarning(`The store at ${store.location} is back after ${gap}`)
    }

    const onFailure = (cause: Cause.Cause<StoreError>): Effect.Effect<void> =>
      Effect.gen(function* () {
        const message = messageOf(Cause.squash(cause))
        status.outage = { since: status.outage?.since ?? clock.unsafeCurrentTimeMillis(), message }
        lease.trouble(timers.now())
        if (failures === 0) yield* Effect.logWarning(`Workers keep their outcomes and will try again: ${message}`)
        if (failures === 0 && Cause.isDie(cause)) yield* Effect.logError(cause)
        yield* sleep(Math.min(50 * 2 ** failures++, 1000, lease.step))
        wake()
      })

    const turn = Effect.gen(function* () {
      yield* due.await
      // Whatever else finishes in this turn of the event loop shares the exchange, and timers and sockets get to run.
      yield* nextTurn
      due.unsafeClose()
      woken = lingering = false
      if (lanes.size > 0 || worker !== undefined) yield* Effect.matchCauseEffect(exchange, { onSuccess, onFailure })
      status.exchanges++
      status.exchanging = woken
    })

    const leave = Effect.gen(function* () {
      const { unwritten } = ledger
      status.exchanging = false
      status.outage = null
      if (unwritten.length > 0) {
        const ids = unwritten.slice(0, 20).join(", ") + (unwritten.length > 20 ? ", …" : "")
        yield* Effect.logWarning(
          `Could not record how ${unwritten.length} job(s) ended: ${ids}. They will run again once this worker's lease has expired.`,
        )
      }
      // A stuck handler's job is not handed back: its lease runs out, which gives this process the time to end.
      if (worker === undefined || unwritten.length > 0 || held.size > 0) return
      yield* Effect.ignore(within(store.leave(worker), LEAVE_TIME))
    })

    yield* Effect.addFinalizer(() => leave)
    const pruner = yield* Upkeep.prune(store, timers)
    if (shared) yield* Upkeep.recover(store, lease, timers)
    yield* store.subscribe((hint) => hint.kind === "work" && lanes.size > 0 && wake())
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(turn)))

    return {
      timers,
      attach: (lane) =>
        Effect.acquireRelease(
          Effect.sync(() => {
            lanes.add(lane)
            pruner.expect(lane.keep)
            wake(true)
          }),
          () =>
            Effect.sync(() => {
              lanes.delete(lane)
              wake(true)
            }),
        ),
      wake,
      mayStart: (now) => lease.isFresh(now),
      settle,
      note: (job, notes) => {
        if (job.gone) return
        ledger.note(job.claim.id, notes)
        if (!woken) wakeForNotes()
      },
      flush: (millis) =>
        Effect.gen(function* () {
          // Workers that close one after another wait for a dead store only once.
          if (!gaveUp) gaveUp = !(yield* within(ledger.flushed, millis))
        }),
    }
  })
