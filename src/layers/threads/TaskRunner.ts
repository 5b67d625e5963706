// Runs a module's calls, in a worker thread or on the main thread of a process. It imports no Effect.
import { AsyncLocalStorage } from "node:async_hooks"
import * as ModuleCall from "../../services/threads/ModuleCall.js"
import { type Outcome, type PackedError, pack } from "../../services/threads/PackedError.js"
import { messageOf } from "../../services/values/Text.js"
import { nesting } from "../context/NodeStepNesting.js"
import * as ThreadChannel from "./ThreadChannel.js"
import type { FromThread, Status, Task } from "./ThreadProtocol.js"
import { tsxToRegister } from "./Tsx.js"

/** `import()`, from the bootstrap in WorkerThread.ts or ModuleProcess.ts. */
declare const importModule: (url: string) => Promise<ModuleCall.Exports>

export interface Owner {
  readonly tell: (status: Status) => void
  /** Ends the thread, for an uncaught error of the running task's. */
  readonly crash: (error: unknown) => void
}

const load = async (url: string): Promise<ModuleCall.Exports> => {
  const tsx = tsxToRegister(url)
  if (tsx !== undefined) ((await importModule(tsx)).register as () => void)()
  return importModule(url)
}

/** The task whose code is running, through any timers and callbacks that it set up. */
const origin = new AsyncLocalStorage<Task>()
let current: Task | undefined
let loaded: Promise<ModuleCall.Exports> | undefined

const onUncaught = ({ tell, crash }: Owner, error: unknown): void => {
  const task = origin.getStore()
  // What an earlier job left running must not fail this one. The thread is replaced once it is free.
  if (task !== undefined && task !== current) tell({ jobscope: "stray", message: messageOf(error) })
  else crash(error)
}

const finish = ({ port, call }: Task, outcome: Outcome): void => {
  const answers = call?.batch && "value" in outcome && Array.isArray(outcome.value) ? outcome.value : []
  const failed = answers.flatMap(
    (item, at): Array<[number, PackedError]> => (item instanceof Error ? [[at, pack(item)]] : []),
  )
  try {
    const sent = failed.length === 0 ? outcome : { value: answers.map((item) => (item instanceof Error ? null : item)) }
    port.postMessage({ kind: "done", outcome: sent, failed } satisfies FromThread)
  } catch (cause) {
    const message = `The result cannot leave its thread: ${messageOf(cause).slice(0, 200)} Return plain data.`
    const error = pack({ name: "Unrecoverable", _tag: "Unrecoverable", message })
    port.postMessage({ kind: "done", outcome: { error }, failed: [] } satisfies FromThread)
  }
}

const FLUSH_TIME = 1000
let flushing: Promise<unknown> | undefined

/**
 * A thread's `console.log` waits in the thread until the main one asks for more, and would end with it. A stalled reader
 * costs one job `FLUSH_TIME`, and later ones nothing.
 */
const flush = (): Promise<unknown> | undefined => {
  const behind = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0)
  if (behind.length === 0) return undefined
  flushing ??= new Promise((resolve) => {
    const timer = setTimeout(resolve, FLUSH_TIME)
    void Promise.all(behind.map((stream) => new Promise((written) => stream.write("", written)))).then(() => {
      clearTimeout(timer)
      flushing = undefined
      resolve(undefined)
    })
  })
  return flushing
}

/** The outcome follows the notes on the task's own port, which keeps them in order. */
const run = async ({ tell }: Owner, task: Task): Promise<void> => {
  const channel = ThreadChannel.open(task)
  const { call } = task
  current = task
  try {
    loaded ??= load(task.url)
    const exports = await loaded
    const value =
      call === null
        ? ModuleCall.functionsOf(exports)
        : await origin.run(task, ModuleCall.run, exports, call, channel, nesting)
    finish(task, { value })
  } catch (error) {
    finish(task, { error: pack(error) })
  }
  current = undefined
  channel.close()
  await flush()
  tell({ jobscope: "free" })
}

/** Takes over this thread's uncaught errors, and answers with what runs a task. Call it once. */
export const serve = (owner: Owner): ((task: Task) => Promise<void>) => {
  const listener = (error: unknown): void => onUncaught(owner, error)
  process.on("uncaughtException", listener).on("unhandledRejection", listener)
  return (task) => run(owner, task)
}
