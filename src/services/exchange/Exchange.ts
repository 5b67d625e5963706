import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { Catalog } from "../catalog/Catalog.js"
import type { StoreError } from "../Errors.js"
import type { ExchangeResponse, Outcome } from "../store/Claims.js"
import type { Checkpoint } from "../store/StepRecords.js"
import { isInProcess, StoreConnection, WorkerStore } from "../store/Store.js"
import { within } from "../values/Time.js"
import { ClaimedJob } from "./ClaimedJob.js"
import { ClaimedJobs } from "./ClaimSet.js"
import { Deadlines } from "./Deadlines.js"
import { activityOf, type Consumer, type Demand, demandOf, servedBy } from "./Demand.js"
import * as Dismissal from "./Dismissal.js"
import { ExchangeStatus } from "./ExchangeStatus.js"
import * as Handover from "./Handover.js"
import { CurrentLease } from "./Lease.js"
import type { Notes } from "./Notes.js"
import { Outbox, type Page } from "./Outbox.js"
import * as Reconnect from "./Reconnect.js"
import * as Wakeups from "./Wakeups.js"

export interface SignalListener {
  readonly seen: number
  readonly onSignal: () => void
}

/** Its functions are called for every job, so they are plain: they change state and ask for an exchange. */
export interface ExchangeService {
  /** Claims jobs for `consumer` until the scope closes. */
  readonly attach: (consumer: Consumer) => Effect.Effect<void, never, Scope.Scope>
  /** Asks for an exchange. With `changed`, what the consumers serve is sent again. */
  readonly wake: (changed?: boolean) => void
  /** A batch that is filling has changed. The store hears of it soon, so that it can say why those jobs wait. */
  readonly activityChanged: () => void
  /** False while the lease is in doubt or too many results are unwritten. Consumers are woken when that ends. */
  readonly mayStart: (now: number) => boolean
  /** False while the lease is in doubt, and so other workers may have this one's jobs. */
  readonly holdsLease: () => boolean
  /** With `hasBufferedJobs`, the exchange waits a moment for more outcomes. */
  readonly settle: (job: ClaimedJob, outcome: Outcome, hasBufferedJobs?: boolean) => void
  readonly note: (job: ClaimedJob, notes: Notes) => void
  /** Writes a step's record with the next exchange. `onWritten` is never called if the job is lost first. */
  readonly checkpoint: (job: ClaimedJob, checkpoint: Checkpoint, onWritten?: () => void) => void
  /** Tells a running job once when it has had more signals than it has seen. `undefined` stops listening. */
  readonly listen: (job: ClaimedJob, listener: SignalListener | undefined) => void
  /** Waits up to `millis` for the outcomes so far to be stored. */
  readonly flush: (millis: number) => Effect.Effect<void>
}

/** The one loop in which all of an engine's workers write their outcomes, renew their lease and claim more jobs. */
export class Exchange extends Context.Tag("jobscope/Exchange")<Exchange, ExchangeService>() {}

const CENTURY = 100 * 365 * 86_400_000
/** Progress, logs and changes of activity alone cause an exchange at most this often. */
const NOTE_INTERVAL = 100
/** Without this pause, 500 slots of 10 to 100 ms jobs spent half their time in commits of a few outcomes each. */
const LINGER = 4
/** A poll costs time for each type, so a process with more than this polls less often. Hints are not delayed. */
const TYPES_A_POLL = 200
/** With this many claims at once, the store probably has more. A type with keys gets fewer, and has none to spare. */
const BACKLOG = 600
const LEAVE_TIME = 2000

/**
 * `Effect.async` makes a closure in V8's old generation, which keeps a call's request and answer until a full collection.
 * Left in them, the jobs of a drain grew the heap by 40 MB a second.
 */
const empty = (list: ReadonlyArray<unknown>): void => {
  ;(list as Array<unknown>).length = 0
}

type Needs = StoreConnection | WorkerStore | Catalog | Deadlines | ClaimedJobs | CurrentLease | ExchangeStatus

const make = (name: string): Effect.Effect<ExchangeService, never, Needs | Scope.Scope> =>
  Effect.gen(function* () {
    const connection = yield* StoreConnection
    const store = yield* WorkerStore
    const catalog = yield* Catalog
    const timers = yield* Deadlines
    const claimed = yield* ClaimedJobs
    const lease = yield* CurrentLease
    const status = yield* ExchangeStatus
    const wakeups = yield* Wakeups.make
    const inProcess = isInProcess(connection)
    const consumers = new Set<Consumer>()
    const outbox = new Outbox()
    const listeners = new Map<ClaimedJob, SignalListener>()
    let worker: string | undefined
    /** Who this process was before the database went back in time, and the handlers of that worker that still run. */
    let former: { readonly worker: string; readonly running: Set<ClaimedJob> } | undefined
    let declarationsInDoubt = false
    let sequence = 0
    let typesChanged = true
    let roundTrip = 0
    let remote = false
    let suspect: ClaimedJob | undefined
    let notedAt = -Infinity
    /** When the activity is next sent, if it has changed. */
    let activityDueAt = Infinity
    let lingering = false
    let flushTimedOut = false

    const wake = (changed = false): void => {
      typesChanged ||= changed
      wakeups.now()
    }

    const startClaims = (): void => {
      for (const consumer of consumers) consumer.wake()
    }
    const handOver = yield* Handover.make(startClaims)

    const wakeForNotes = (): void => wakeups.within(inProcess ? 0 : notedAt + NOTE_INTERVAL - timers.now())

    const settle: ExchangeService["settle"] = (job, outcome, hasBufferedJobs = false) => {
      if (job === suspect) suspect = undefined
      if (claimed.remove(job)) outbox.record(outcome)
      else former?.running.delete(job)
      if (!hasBufferedJobs || inProcess || outbox.isFull) wakeups.now()
      else if (!lingering) wakeups.within(LINGER)
      lingering = true
    }

    const join: Effect.Effect<string, StoreError> = Effect.gen(function* () {
      if (declarationsInDoubt) yield* catalog.redeclare(servedBy(consumers).map(({ type }) => type))
      declarationsInDoubt = false
      const sentAt = timers.now()
      worker = yield* store.join(name, Math.min(lease.length, CENTURY))
      typesChanged = true
      lease.answered(sentAt)
      return worker
    })

    /** The store no longer accepts this worker. It joins anew in the next exchange. */
    const abandonClaims = (response: ExchangeResponse, owner: string): Effect.Effect<void> => {
      const count = claimed.size + outbox.unwritten.length
      lease.expire()
      declarationsInDoubt = response.rewound !== undefined
      if (response.rewound === "certainly") former = { worker: owner, running: new Set(claimed.all()) }
      for (const job of claimed.all()) claimed.remove(job)
      outbox.discard()
      worker = undefined
      wake()
      return Effect.logWarning(Dismissal.warningFor(response, count))
    }

    const passOnStops = ({ stops }: ExchangeResponse): void => {
      const reasons = new Map(stops.map(({ id, reason }) => [id, reason]))
      for (const job of claimed.all()) {
        const reason = reasons.get(job.claim.id)
        if (reason !== undefined && reason !== "error" && reason !== "invalid") job.holder.stop(job, reason)
      }
    }

    const passOnSignals = ({ signalled }: ExchangeResponse): void => {
      const ids = new Set(signalled)
      for (const [job, { onSignal }] of [...listeners]) if (ids.has(job.claim.id) && listeners.delete(job)) onSignal()
    }

    const passOnClaims = ({ claims }: ExchangeResponse, demand: Demand, owner: string, now: number): void => {
      for (const claim of claims) {
        const consumer = demand.consumerFor(claim)
        if (consumer === undefined) outbox.record({ kind: "released", id: claim.id, claim: claim.claim })
        else {
          const job = new ClaimedJob(claim, owner, consumer, now)
          claimed.add(job)
          if (claim.suspect) suspect = job
          consumer.accept(job)
        }
        // A suspect is claimed alone, so the other slots are filled by the next exchange.
        if (claim.suspect) wake()
      }
    }

    /** After a lost answer, the store releases every job of this worker that is not among these. */
    const stillHeld = (page: Page): ReadonlyArray<string> =>
      [...claimed.all().map(({ claim }) => claim), ...page.deferred].map(({ id }) => id)

    const scheduleNext = (response: ExchangeResponse, now: number): void => {
      const poll = connection.pollInterval * Math.max(1, consumers.size / TYPES_A_POLL)
      const renewal = claimed.size > 0 ? lease.step : lease.length / 3
      if (outbox.waiting === "outcomes" || !lease.isFresh(now)) wake()
      else if (outbox.waiting === "notes") wakeForNotes()
      wakeups.within(Math.min(response.wakeIn ?? Infinity, poll, renewal, activityDueAt - now))
    }

    const exchange = Effect.gen(function* () {
      lingering = false
      if (former?.running.size === 0) {
        yield* store.leave(former.worker)
        former = undefined
      }
      if (consumers.size === 0 && worker === undefined) return
      const owner = worker ?? (yield* join)
      const sentAt = timers.now()
      const renew = lease.isDue(sentAt)
      const answerWasLost = status.outage !== null
      const page = outbox.peek()
      const demand = demandOf(consumers, sentAt, roundTrip, page.deferred.length === 0, remote)
      const types = typesChanged || answerWasLost ? servedBy(consumers) : null
      typesChanged = false
      const activity = types !== null || activityDueAt <= sentAt ? activityOf(consumers) : undefined
      if (activity !== undefined) activityDueAt = Infinity
      if (page.notes.length > 0) notedAt = sentAt
      lease.asking(sentAt)
      const response = yield* store.exchange({
        worker: owner,
        sequence: ++sequence,
        renew: renew ? lease.length : null,
        types,
        activity,
        held: answerWasLost ? stillHeld(page) : null,
        notes: page.notes,
        checkpoints: page.checkpoints,
        outcomes: page.outcomes,
        listeners: Array.from(listeners, ([{ claim }, { seen }]) => ({ id: claim.id, seen })),
        wants: demand.wants,
        acceptSuspect: suspect === undefined,
      })
      const now = timers.now()
      flushTimedOut = false
      lease.answered(renew && !response.lost ? sentAt : undefined)
      if (response.lost) return yield* abandonClaims(response, owner)
      roundTrip += (Math.min(now - sentAt, 1000) - roundTrip) / 4
      if (response.stops.length > 0) passOnStops(response)
      if (response.signalled.length > 0) passOnSignals(response)
      passOnClaims(response, demand, owner, now)
      const written = outbox.confirm(page)
      remote = response.remote === true
      if (!remote) {
        for (const goOn of written) goOn()
        startClaims()
      } else {
        const backlogged = demand.isCut && response.claims.length >= BACKLOG
        if (backlogged) wake()
        yield* handOver({ written, unwritten: outbox.checkpointCount, backlogged, took: now - sentAt })
      }
      empty(page.outcomes)
      empty(response.claims)
      scheduleNext(response, now)
    })

    const leave = Effect.gen(function* () {
      const { unwritten } = outbox
      status.exchanging = false
      status.outage = null
      if (unwritten.length > 0) {
        const ids = unwritten.slice(0, 20).join(", ") + (unwritten.length > 20 ? ", …" : "")
        yield* Effect.logWarning(
          `Could not record how ${unwritten.length} job(s) ended: ${ids}. They will run again once this worker's lease has expired.`,
        )
      }
      // A stuck handler's job is not handed back: its lease runs out, which gives this process the time to end.
      if (worker === undefined || unwritten.length > 0 || claimed.size > 0) return
      yield* Effect.ignore(within(store.leave(worker), LEAVE_TIME))
    })

    yield* Effect.addFinalizer(() => leave)
    yield* connection.subscribe((hint) => hint.kind === "work" && consumers.size > 0 && wake())
    yield* Effect.forkScoped(Effect.interruptible(wakeups.serve(yield* Reconnect.untilAnswered(exchange))))

    return {
      attach: (consumer) =>
        Effect.acquireRelease(
          Effect.sync(() => {
            consumers.add(consumer)
            wake(true)
          }),
          () =>
            Effect.sync(() => {
              consumers.delete(consumer)
              wake(true)
            }),
        ),
      wake,
      activityChanged: () => {
        activityDueAt = Math.min(activityDueAt, timers.now() + (inProcess ? 0 : NOTE_INTERVAL))
        wakeups.within(activityDueAt - timers.now())
      },
      mayStart: (now) => lease.isFresh(now) && !outbox.isFull,
      holdsLease: () => lease.isFresh(timers.now()),
      settle,
      note: (job, notes) => {
        if (job.gone) return
        outbox.note(job.claim.id, notes)
        wakeForNotes()
      },
      checkpoint: (job, checkpoint, onWritten) => {
        if (job.gone) return
        outbox.checkpoint(checkpoint, onWritten)
        wake()
      },
      listen: (job, listener) => {
        // A signal may have come, and been hinted at, before the job began to listen.
        if (listener !== undefined && listeners.get(job)?.seen !== listener.seen) wake()
        if (listener === undefined) listeners.delete(job)
        else listeners.set(job, listener)
      },
      flush: (millis) =>
        Effect.gen(function* () {
          // Workers that close one after another wait for a dead store only once.
          if (!flushTimedOut) flushTimedOut = !(yield* within(outbox.flushed, millis))
        }),
    }
  })

/** `name` tells people which process a worker is. */
export const layer = (name: string): Layer.Layer<Exchange, never, Needs> => Layer.scoped(Exchange, make(name))
