import type { Call } from "../../services/threads/ModuleCall.js"
import type { FromThread, ToThread } from "./ThreadProtocol.js"

export interface Listener {
  readonly onMessage: (message: FromThread) => void
  /** A message was sent that cannot be read here. */
  readonly onUnreadable: (error: unknown) => void
}

/** The connection to one running task. */
export interface Link {
  /** Does nothing once the task has ended. */
  readonly send: (message: ToThread) => void
  /** Settles after the task's last message. It resolves when the host is free again, and rejects if that ended first. */
  readonly ended: Promise<void>
}

/** A worker thread or a process, which runs one task at a time. */
export interface Host {
  readonly noun: "thread" | "process"
  readonly run: (url: string, call: Call | null, listener: Listener) => Link
  /** Kills it, and resolves when it has ended. */
  readonly end: () => Promise<void>
}

/** `onStray` is told of an error that belongs to no running task. */
export type StartHost = (onStray: (error: unknown) => void) => Host

/** The host ended, with no uncaught error. The message ends a sentence about it. */
export class Exited extends Error {}

export const outOfMemory = (megabytes: number | undefined): Exited =>
  new Exited(
    `passed its memory limit${megabytes === undefined ? "" : ` of ${megabytes}MB`}. Use less, or raise "memory".`,
  )
