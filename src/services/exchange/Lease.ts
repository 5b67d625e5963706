import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Settings } from "../Settings.js"
import type { Timer, Timers } from "../slots/Timers.js"
import { isInProcess, StoreConnection } from "../store/Store.js"
import { ClaimedJobs } from "./ClaimSet.js"
import { Deadlines } from "./Deadlines.js"

/** The share of a lease that is trusted. Handlers have the rest to stop in before another worker may start them. */
const TRUSTED = 0.8

/**
 * This process's view of its lease. It counts from when a renewal was sent, on a monotonic clock, so it ends before
 * the store's does whatever the two wall clocks say. A length of `Infinity` never ends.
 */
export class Lease {
  /** How often it is renewed, and the grace of a handler that is stopped for want of it. */
  readonly step: number
  private renewedAt = -Infinity
  private outageAt = -Infinity
  private expiry: Timer | undefined = undefined

  constructor(
    readonly length: number,
    private readonly timers: Timers,
    /** Stops every job that was claimed under the lease. */
    readonly expire: () => void,
  ) {
    this.step = length / 10
  }

  isFresh(now: number): boolean {
    return now - this.renewedAt < this.length * TRUSTED
  }

  isDue(now: number): boolean {
    return now - this.renewedAt >= this.step
  }

  /** Other workers may have been cut off or frozen along with this one, so they get a whole lease to come back in. */
  mayRecover(now: number): boolean {
    return (this.renewedAt === -Infinity || this.isFresh(now)) && now - this.outageAt >= this.length
  }

  noteOutage(now: number): void {
    this.outageAt = now
  }

  /**
   * Call before asking the store. The lease expires only while a request is unanswered, so a process that was merely
   * frozen asks first, and stops nothing if nobody has taken its jobs.
   */
  asking(now: number): void {
    if (this.expiry !== undefined || this.length === Infinity) return
    this.expireIn(Math.max(this.renewedAt + this.length * TRUSTED - now, this.step), true)
  }

  /** `renewedAt` is when the request was sent, if it renewed. */
  answered(renewedAt: number | undefined): void {
    this.timers.cancel(this.expiry)
    this.expiry = undefined
    if (renewedAt === undefined) return
    if (this.renewedAt !== -Infinity && !this.isFresh(renewedAt)) this.noteOutage(renewedAt)
    this.renewedAt = renewedAt
  }

  private expireIn(millis: number, patient: boolean): void {
    const expiry = this.timers.after(millis, () => {
      // Firing late means that the event loop stood still, and the answer may be waiting in a socket.
      if (patient && this.timers.now() - expiry.at > this.step) this.expireIn(this.step, false)
      else this.expire()
    })
    this.expiry = expiry
  }
}

export class CurrentLease extends Context.Tag("jobscope/CurrentLease")<CurrentLease, Lease>() {}

export const layer: Layer.Layer<CurrentLease, never, Settings | StoreConnection | Deadlines | ClaimedJobs> =
  Layer.effect(
    CurrentLease,
    Effect.gen(function* () {
      const claimed = yield* ClaimedJobs
      const length = isInProcess(yield* StoreConnection) ? Infinity : (yield* Settings).lease
      const lease: Lease = new Lease(length, yield* Deadlines, () => {
        for (const job of claimed.all()) job.holder.stop(job, "worker-lost", lease.step)
      })
      return lease
    }),
  )
