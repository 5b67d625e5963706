import type { ExitStatus, Pipe } from "../../services/processes/Spawner.js"

// What this process and its helper say to each other. There are two helpers, one in Perl and one in Node.

export interface Start {
  readonly kind: "start"
  readonly id: number
  readonly argv: ReadonlyArray<string>
  readonly cwd: string
  readonly env: Readonly<Record<string, string | undefined>> | undefined
  readonly stdin: string | Uint8Array | undefined
  readonly keepsInput: boolean
  readonly grace: number
}

export type Order =
  | Start
  /** The environment that later commands start from. */
  | { readonly kind: "environment"; readonly env: Readonly<Record<string, string | undefined>> }
  | { readonly kind: "stop"; readonly id: number; readonly grace: number }
  /** More for a command whose input was kept open. */
  | { readonly kind: "input"; readonly id: number; readonly bytes: Uint8Array; readonly last: boolean }
  /** This many bytes of output have been dealt with. */
  | { readonly kind: "taken"; readonly id: number; readonly pipe: Pipe; readonly count: number }

export type Report =
  /** The helper is running. It says this first. */
  | { readonly kind: "up" }
  | { readonly kind: "started"; readonly id: number; readonly pid: number }
  /** `code` is the system's, such as ENOENT. */
  | { readonly kind: "refused"; readonly id: number; readonly code: string | undefined; readonly message: string }
  | { readonly kind: "output"; readonly id: number; readonly pipe: Pipe; readonly bytes: Uint8Array }
  /** Comes just before `ended`: the command read this many bytes of an input that was kept open. */
  | { readonly kind: "consumed"; readonly id: number; readonly count: number }
  | { readonly kind: "ended"; readonly id: number; readonly status: ExitStatus }

/** A helper process, in a session of its own so that it survives whatever is sent to its parent's group. */
export interface Channel {
  readonly send: (order: Order) => void
  /** The helper then stops its commands, and ends. */
  readonly disconnect: () => void
  /** Whether the helper keeps this process alive. */
  readonly keepAlive: (keep: boolean) => void
  /** Resolves when the process has ended, or with an error when it could not start. */
  readonly ended: Promise<ExitStatus | Error>
}

/** Another worker may soon take over the jobs of a parent that has died, so their commands get little time. */
export const ORPHAN_GRACE = 1000
/** How long a killed group is waited for. A process inside a hung system call dies only when that returns. */
export const KILL_WAIT = 1000
/** Once the group is empty, only a process that left it can keep a pipe open. It gets this long and this much. */
export const LAST_READ = { millis: 100, bytes: 2 * 2 ** 20 }
export const LONGEST_POLL = 100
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
