import * as Context from "effect/Context"
import * as Data from "effect/Data"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"

export type Pipe = "stdout" | "stderr"

/** How a command ended: with an exit code, or by a signal such as `"SIGTERM"`. The other one is `null`. */
export interface ExitStatus {
  readonly exitCode: number | null
  readonly signal: string | null
}

/**
 * A command could not be run. One that ran and exited with any status is no `ProcessError`.
 * - `not-found`, `denied`: there is no such program, or it may not be executed.
 * - `cwd`: the working directory is missing or cannot be entered.
 * - `invalid`: no system could take these arguments: too long, or holding NUL.
 * - `system`: out of processes, memory or descriptors, or the helper was killed. Trying again may work.
 */
export class ProcessError extends Data.TaggedError("ProcessError")<{
  readonly reason: "not-found" | "denied" | "cwd" | "invalid" | "system"
  readonly message: string
}> {}

/** Is given the wait for a place to run in, and may give it up by failing. */
export type WhileWaiting = (wait: Effect.Effect<void>) => Effect.Effect<void, ProcessError>

/** A command whose arguments have been checked. */
export interface SpawnRequest {
  readonly argv: ReadonlyArray<string>
  readonly cwd?: string | undefined
  /** Laid over this process's environment. `undefined` removes a variable. */
  readonly env?: Readonly<Record<string, string | undefined>> | undefined
  /** Without it, the command reads an empty input. */
  readonly stdin?: string | Uint8Array | undefined
  /** In place of `stdin`: the input stays open, for `Child.input`. */
  readonly keepsInput?: boolean | undefined
  /** Milliseconds from SIGTERM to SIGKILL. Asked again when stopping, because a lost lease shortens it. */
  readonly grace: () => number
  /**
   * Gets every byte of each pipe, in order, also while the command stops. It must not throw. Answer with a promise to
   * slow the command down: until that settles, at most a few MiB more of that pipe arrive.
   */
  readonly onOutput: (pipe: Pipe, bytes: Uint8Array) => Promise<unknown> | undefined
  /**
   * With this, a command for which the system has no descriptors or processes left waits for other such commands to
   * end. Without it, it is refused. It is not for commands that wait for one another, such as a server and its client.
   */
  readonly whileWaiting?: WhileWaiting | undefined
}

/** The input of a command that was started with `keepsInput`. Nothing slows the writer, so it must wait for answers. */
export interface Input {
  /** Does nothing once the command has ended. */
  readonly write: (bytes: Uint8Array) => void
  readonly end: () => void
  /** After its exit, how many of the bytes that were written it never read. `undefined` where that cannot be known. */
  readonly unread: () => number | undefined
}

export interface Child {
  readonly input: Input
  /** Also the id of its process group. */
  readonly pid: number
  /** Waits until the command has ended, its group is empty and all output has been given to `onOutput`. */
  readonly exit: Effect.Effect<ExitStatus, ProcessError>
  /** Sends SIGTERM to the group, SIGKILL after the grace, and waits as `exit` does. Safe to repeat. */
  readonly stop: Effect.Effect<void>
}

/** Starts commands. Use it through `Processes.run` and `Processes.start`. */
export interface ProcessesService {
  /** @internal Starts a command in a process group of its own. Closing the scope does what `stop` does. */
  readonly spawn: (request: SpawnRequest) => Effect.Effect<Child, ProcessError, Scope.Scope>
  /** @internal Whether something accepts TCP connections there now. */
  readonly accepts: (host: string, port: number) => Effect.Effect<boolean>
}

export class Processes extends Context.Tag("jobscope/Processes")<Processes, ProcessesService>() {}

/** The end of a sentence that begins with the command's name. */
export const describeExit = ({ exitCode, signal }: ExitStatus): string =>
  exitCode === null ? `was ended by ${signal}` : `exited with status ${exitCode}`
