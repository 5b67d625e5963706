import type { CancelReason, Reason } from "../Errors.js"

// How both drivers keep an attempt that was cut short: as an entry in the job's history whose error has the
// interruption as its reason, and, if the attempt has logs, as a last log entry in a stream of its own.

/** Why an attempt was stopped from outside, as opposed to failing by itself. */
export type Interruption = CancelReason | "child-failed" | "worker-lost" | "shutdown"

export const interruptions: ReadonlyArray<Interruption> = [
  "requested",
  "replaced",
  "parent",
  "child-failed",
  "worker-lost",
  "shutdown",
]

export const isInterruption = (reason: string): reason is Interruption => interruptions.includes(reason as Interruption)

/** Why a worker stopped an attempt of its own accord. */
export interface WorkerStop {
  readonly reason: "shutdown" | "worker-lost"
  readonly message: string
}

export const INTERRUPTION_STREAM = "interruption"

/** A shutdown ends no job, so it is not a `Reason`. Its error reads as the nearest one. */
export const fromStoredError = <Stored extends { readonly reason: Reason | Interruption }>(
  stored: Stored,
): {
  readonly error: Omit<Stored, "reason"> & { readonly reason: Reason }
  readonly interrupted: Interruption | null
} => {
  const { reason } = stored
  return {
    error: { ...stored, reason: reason === "shutdown" ? "worker-lost" : reason },
    interrupted: isInterruption(reason) ? reason : null,
  }
}

export const fromStoredStream = (stream: string): { readonly stream: "log"; readonly interrupted: true } | undefined =>
  stream === INTERRUPTION_STREAM ? { stream: "log", interrupted: true } : undefined
