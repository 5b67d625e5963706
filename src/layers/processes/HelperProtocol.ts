import type { ExitStatus, Pipe, ProcessError } from "../../services/processes/Spawner.js"

// What this process and its helper say to each other. Each IPC message is a list of these.

export interface Start {
  readonly kind: "start"
  readonly id: number
  readonly argv: ReadonlyArray<string>
  readonly cwd: string
  readonly env: Readonly<Record<string, string | undefined>> | undefined
  readonly stdin: string | Uint8Array | undefined
  readonly grace: number
}

export type Order =
  | Start
  /** The environment that later commands start from. */
  | { readonly kind: "environment"; readonly env: Readonly<Record<string, string | undefined>> }
  | { readonly kind: "stop"; readonly id: number; readonly grace: number }
  /** This many bytes of output have been dealt with. */
  | { readonly kind: "taken"; readonly id: number; readonly pipe: Pipe; readonly count: number }

export type Report =
  | { readonly kind: "started"; readonly id: number; readonly pid: number }
  | { readonly kind: "refused"; readonly id: number; readonly reason: ProcessError["reason"]; readonly message: string }
  | { readonly kind: "output"; readonly id: number; readonly pipe: Pipe; readonly bytes: Uint8Array }
  | { readonly kind: "ended"; readonly id: number; readonly status: ExitStatus }

/** The helper stops reading a pipe when this many of its bytes have not been taken. */
export const WINDOW = 512 * 1024

/** Gathers what is said in one turn of the event loop into one message. */
export const batched = <A>(send: (batch: ReadonlyArray<A>) => void): ((item: A) => void) => {
  let batch: Array<A> = []
  const flush = (): void => {
    const full = batch
    batch = []
    send(full)
  }
  return (item) => {
    if (batch.push(item) === 1) setImmediate(flush)
  }
}
