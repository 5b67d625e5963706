import * as Context from "effect/Context"
import type { CancelReason } from "../Errors.js"
import { noSnapshot, type Snapshot } from "./AsyncContext.js"
import type { PendingRequests } from "./PendingRequests.js"
import type { Timer } from "./Timers.js"

/** Why an attempt was asked to stop. */
export type StopReason = CancelReason | "timeout" | "child-failed" | "worker-lost" | "shutdown" | "parked"

const explanations: Record<StopReason, string> = {
  requested: "Cancelled on request.",
  replaced: "Replaced by a newer job.",
  parent: "Cancelled because its parent was cancelled or failed.",
  expired: "It did not start in time, and expired.",
  timeout: "The attempt ran past its timeout.",
  "child-failed": "A child job did not succeed.",
  "worker-lost": "The worker lost its lease.",
  shutdown: "Stopped by a shutdown.",
  parked: "The job was parked. Its handler runs again when its wait is over.",
}

export const explain = (reason: StopReason): string => explanations[reason]

/** The `reason` of a handler's aborted signal. It is named `AbortError`, as callers of `fetch` and Node expect. */
export class Stopped extends Error {
  readonly _tag = "Stopped"
  override readonly name = "AbortError"

  constructor(readonly reason: StopReason) {
    super(explain(reason))
  }
}

/** One run of a handler in a slot. Stop it through `Slots.stop`. */
export class Attempt {
  /** Set once, by the first request to stop. */
  stopped: StopReason | undefined = undefined
  /** Milliseconds that the handler has to stop in. A lost lease shortens it: see `onHurry`. */
  grace = 0
  /** Set by a handler that kills its process or thread after `grace`, to be given the time that takes. */
  killable = false
  /** Still running past its grace. */
  stuck = false
  /** Interrupts whatever fiber is running the attempt. */
  interrupt: (() => void) | undefined = undefined
  /** The timeout, and once stopped, the end of the grace. */
  timer: Timer | undefined = undefined
  /** Calls off the timeout, or starts it afresh, around a wait that is not the handler's doing. */
  runTimeout: ((attempt: Attempt, running: boolean) => void) | undefined = undefined
  /** The async context that its handler and abort listeners start in. */
  snapshot: Snapshot = noSnapshot
  /** Set by the first request of a Promise handler. */
  requests: PendingRequests | undefined = undefined
  private controller: AbortController | undefined = undefined
  private hurried: Set<() => void> | undefined = undefined

  /** Made on first use: a controller for every attempt halved a pool's rate. */
  get signal(): AbortSignal {
    if (this.controller === undefined) {
      this.controller = new AbortController()
      if (this.stopped !== undefined) this.controller.abort(new Stopped(this.stopped))
    }
    return this.controller.signal
  }

  abort(reason: StopReason): void {
    this.stopped = reason
    const { controller } = this
    if (controller !== undefined) this.snapshot.run(() => controller.abort(new Stopped(reason)))
    this.interrupt?.()
  }

  /** Calls `listener` when the grace is cut short: what it runs must end within `grace` from then. Answers with an undo. */
  onHurry(listener: () => void): () => void {
    this.hurried ??= new Set()
    this.hurried.add(listener)
    return () => void this.hurried?.delete(listener)
  }

  hurry(): void {
    for (const listener of this.hurried ?? []) listener()
  }
}

/** The attempt that an Effect handler runs in. Processes and threads read their grace from it. */
export class CurrentAttempt extends Context.Tag("jobscope/CurrentAttempt")<CurrentAttempt, Attempt>() {}
