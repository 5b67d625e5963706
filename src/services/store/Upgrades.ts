// When a store may be upgraded. A worker that is cut off in mid-job cannot write the outcome, so the job runs twice.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { StoreError } from "../Errors.js"
import { show } from "../values/Text.js"
import { OLDEST, RELEASE } from "./Releases.js"

/** Under which live workers of an older release a store may be upgraded: none, those that can go on, or any. */
export type Tolerance = "none" | "compatible" | "any"

/** A process that may not create a store does not change it under others either. */
export const toleranceOnOpening = (create: boolean): Tolerance => (create ? "compatible" : "none")

export const needsIdleStore = (format: number, tolerance: Tolerance): boolean =>
  format > 0 && (tolerance === "none" || (tolerance === "compatible" && format < OLDEST.format))

export interface Upgrade {
  readonly location: string
  readonly from: number
  readonly to: number
}

export interface LiveWorker {
  readonly name: string
  readonly expiresAt: number
  /** Milliseconds left of its lease. */
  readonly left: number
}

/** An upgrade that was not made. Each worker is of an older release, since a newer one would have made it. */
export interface Blocked {
  readonly location: string
  readonly from: number
  readonly workers: ReadonlyArray<LiveWorker>
}

/** The longest wait for the lease of a worker that may be dead. It is twice the default lease. */
const PATIENCE = 30_000
const QUIET_WAIT = 3000
const POLL = 100
const NAMED = 5

const refusal = ({ location, from, workers }: Blocked): StoreError => {
  const names = workers.slice(0, NAMED).map(({ name }) => show(name))
  const more = workers.length > NAMED ? ` and ${workers.length - NAMED} more` : ""
  const advice =
    from < OLDEST.format
      ? 'Stop them, then run "jobscope migrate". If they are dead already, add --force.'
      : 'Run "jobscope migrate"; they can go on working meanwhile.'
  return new StoreError({
    reason: "incompatible",
    message: `The store ${location} (format ${from}) must be upgraded for jobscope ${RELEASE}, but workers of an older release are using it: ${names.join(", ")}${more}. It was left untouched. ${advice}`,
  })
}

/**
 * Repeats `attempt` while it is blocked by workers that may have been killed, until their leases run out. It fails as
 * soon as a lease is renewed or taken. The waits are real, because a test clock says nothing about other processes.
 */
export const run = (attempt: Effect.Effect<Upgrade | Blocked, StoreError>): Effect.Effect<Upgrade, StoreError> =>
  Effect.gen(function* () {
    let leases: ReadonlySet<number> | undefined
    for (let waited = 0; ; waited += POLL) {
      const outcome = yield* attempt
      if (!("workers" in outcome)) return outcome
      leases ??= new Set(outcome.workers.map(({ expiresAt }) => expiresAt))
      for (const { expiresAt, left } of outcome.workers) {
        if (!leases.has(expiresAt) || left > PATIENCE) return yield* refusal(outcome)
      }
      if (waited === QUIET_WAIT) {
        yield* Effect.logWarning(`Waiting for the leases of older workers to end, to upgrade ${outcome.location}.`)
      }
      yield* Effect.withClock(Effect.sleep(POLL), Clock.make())
    }
  })
