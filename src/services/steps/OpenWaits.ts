import * as Effect from "effect/Effect"
import * as Outages from "../store/Outages.js"
import type { EventRecord, StepRecord } from "../store/StepRecords.js"
import { within } from "../values/Time.js"
import type { RunState } from "./RunState.js"
import type { StepJournal } from "./StepJournal.js"
import type { StepOrder } from "./StepOrder.js"

/** What ended a wait, and when that happened on the store's clock. */
export type Wake = { readonly at: number } & (
  | { readonly by: "time" | "child" }
  | { readonly by: "event"; readonly event: EventRecord }
)

export interface Awaiter {
  /** A promise that the handler has not awaited yet is no reason to park: the handler is busy with something else. */
  readonly awaited: boolean
}

interface Wait {
  readonly step: StepRecord
  readonly awaiter: Awaiter
  readonly wake: (wake: Wake) => void
}

/** What the waits need of their run. */
export interface WaitHost {
  readonly state: RunState
  readonly journal: StepJournal
  readonly order: StepOrder
  /** The store's clock. */
  readonly now: () => number
  readonly readEvents: Effect.Effect<void>
  readonly park: (wakeIn: number | null, awaits: boolean) => void
}

/**
 * Each parking costs a replay of all the steps so far, so a loop of short waits would take quadratic time. A job with
 * many steps therefore stays in its slot for about as long as that replay would take.
 */
const LINGER = { fromSteps: 100, perStep: 0.05 }

const needsSignal = ({ step }: Wait): boolean => step.event !== null || step.child !== null

/** The waits of one run. One fiber ends them in the order of their causes, and parks the job when only they are left. */
export class OpenWaits {
  private readonly waits = new Set<Wait>()
  /** When each called child ended. */
  private readonly childEnds = new Map<string, number>()
  /** Waits that have been woken and have not answered yet. */
  private waking = 0
  private eventsAreStale: boolean
  private childrenAreStale = false
  private restingSince: number | undefined = undefined
  private watching = false

  constructor(private readonly host: WaitHost) {
    this.eventsAreStale = host.journal.position > host.order.recorded
  }

  /** Time has passed since the last read. */
  doubt(): void {
    this.eventsAreStale = this.childrenAreStale = true
  }

  /** Waits for what `step` names, then runs `conclude`. */
  until<A>(step: StepRecord, awaiter: Awaiter, conclude: (wake: Wake) => Effect.Effect<A>): Effect.Effect<A> {
    const { state } = this.host
    let wait: Wait | undefined
    const woken = state.block<Wake>((wake) => {
      wait = { step, awaiter, wake }
      this.waits.add(wait)
      this.childrenAreStale ||= step.child !== null
      if (!this.watching) state.inBackground(Effect.forever(this.watch))
      this.watching = true
      return undefined
    })
    const forget = Effect.sync(() => {
      if (wait !== undefined && !this.waits.delete(wait)) this.waking--
      state.noteChange()
    })
    return Effect.ensuring(Effect.flatMap(state.atRest(woken), conclude), forget)
  }

  private readonly watch = Effect.gen(this, function* () {
    const { state, order } = this.host
    state.changed.unsafeClose()
    const { changes } = state
    yield* state.link.caughtUp
    const checkedAt = this.host.now()
    if (order.isEmpty) {
      yield* this.refresh
      if (this.wakeDue(checkedAt)) return
    }
    // Only if nothing has moved since the handler caught up is the job really at rest.
    if (state.changes !== changes) return
    const isWoken = yield* within(state.changed.await, this.parkOrListen())
    if (!isWoken) this.doubt()
  })

  private readonly refresh = Effect.gen(this, function* () {
    const { state, readEvents } = this.host
    if (![...this.waits].some(needsSignal)) return
    // The count of signals is read first, so that a child that ends in between still wakes the job.
    if (this.eventsAreStale) {
      this.eventsAreStale = false
      yield* readEvents
      this.childrenAreStale = true
    }
    const children = [...this.waits].flatMap(({ step }) =>
      step.child === null || this.childEnds.has(step.child) ? [] : step.child,
    )
    if (!this.childrenAreStale || children.length === 0) return
    this.childrenAreStale = false
    const found = yield* Effect.orDie(Outages.rideOut(state.services.reader.getSummaries(children)))
    const ends = new Map(found.map(({ id, finishedAt }) => [id, finishedAt]))
    for (const id of children) {
      // A child that is gone ended before its caller was retried.
      const end = ends.has(id) ? ends.get(id) : 0
      if (typeof end === "number") this.childEnds.set(id, end)
    }
  })

  private causeOf({ step: { event: name, child, wakeAt } }: Wait, now: number): Wake | undefined {
    const event = name === null ? undefined : this.host.journal.events.find((event) => event.name === name)
    if (event !== undefined && event.at <= (wakeAt ?? Infinity)) return { by: "event", event, at: event.at }
    const ended = child === null ? undefined : this.childEnds.get(child)
    if (ended !== undefined) return { by: "child", at: ended }
    return wakeAt !== null && wakeAt <= now ? { by: "time", at: wakeAt } : undefined
  }

  /** Answers whether it woke any. */
  private wakeDue(now: number): boolean {
    const due = [...this.waits]
      .flatMap((wait) => {
        const cause = this.causeOf(wait, now)
        return cause === undefined ? [] : { wait, cause }
      })
      .sort((a, b) => a.cause.at - b.cause.at)
    const before = this.waits.size
    for (const { wait, cause } of due) {
      // An earlier wait may win a race against this one, which must then leave its event for a later wait.
      if (cause.by === "event" && this.waking > 0) break
      if (!this.waits.delete(wait)) continue
      this.waking++
      this.restingSince = undefined
      wait.wake(cause)
      if (cause.by === "event") break
    }
    return this.waits.size < before
  }

  /** Parks the job if it only waits. Otherwise answers how long there is nothing to do. */
  private parkOrListen(): number {
    const { state, journal, order, park } = this.host
    const { exchange, inProcess } = state.services
    const waits = [...this.waits]
    const now = this.host.now()
    const wakeIn = waits.reduce((least, { step }) => Math.min(least, (step.wakeAt ?? Infinity) - now), Infinity)
    const awaits = waits.some(needsSignal)
    let parkIn = Infinity
    if (state.isAtRest && order.isEmpty && waits.some(({ awaiter }) => awaiter.awaited)) {
      this.restingSince ??= now
      const linger = inProcess || journal.size < LINGER.fromSteps ? 0 : journal.size * LINGER.perStep
      parkIn = this.restingSince + linger - now
    } else this.restingSince = undefined
    if (parkIn <= 0 && wakeIn > 0) {
      park(wakeIn === Infinity ? null : Math.ceil(wakeIn), awaits)
      return Infinity
    }
    exchange.listen(state.job, awaits ? { seen: journal.signals ?? 0, onSignal: this.onSignal } : undefined)
    // A wait that is due and was not woken is behind others, whose ends open the latch.
    const isHeldUp = wakeIn <= 0 && (this.waking > 0 || !order.isEmpty)
    return isHeldUp ? Infinity : Math.max(0, Math.ceil(Math.min(wakeIn, parkIn)))
  }

  private readonly onSignal = (): void => {
    this.doubt()
    this.host.state.noteChange()
  }
}
