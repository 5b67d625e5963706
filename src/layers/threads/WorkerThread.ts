import { Worker } from "node:worker_threads"
import program from "#embedded/thread"
import type { Call } from "../../services/threads/ModuleCall.js"
import { Exited, type Host, type Link, type Listener, outOfMemory } from "./Host.js"
import { overPort } from "./PortLink.js"
import type { Status, Task } from "./ThreadProtocol.js"

/**
 * The thread's program is given as text, because an application's bundler would leave a file behind. It starts from a
 * `data:` module, not with `eval`, so that the process's `--import` flags hold in the thread as well.
 */
const BOOTSTRAP = new URL(
  `data:text/javascript,${encodeURIComponent(
    `import { createRequire } from "node:module"
    import { workerData } from "node:worker_threads"
    import { compileFunction } from "node:vm"
    compileFunction(workerData, ["require", "importModule"])(createRequire(process.execPath), (url) => import(url))`,
  )}`,
)

/** A Node worker that runs thread.entry.ts, one task at a time. Between tasks it does not keep Node alive. */
export class WorkerThread implements Host {
  readonly noun = "thread"
  private readonly worker: Worker
  private readonly exited: Promise<void>
  private ending = false
  /** Why the thread ended, once it has. */
  private failure: { readonly cause: unknown } | undefined
  private task: { readonly resolve: () => void; readonly reject: (cause: unknown) => void } | undefined

  /** `onStray` is told of an error that belongs to no running task. */
  constructor(megabytes: number | undefined, onStray: (error: unknown) => void) {
    const resourceLimits = megabytes === undefined ? undefined : { maxOldGenerationSizeMb: megabytes }
    this.worker = new Worker(BOOTSTRAP, { workerData: program, resourceLimits })
    const fail = (cause: unknown): void => {
      if (this.failure !== undefined) return
      this.failure = { cause }
      if (this.task === undefined) onStray(cause)
      else this.task.reject(cause)
    }
    this.worker.on("error", (error) =>
      fail(Object(error).code === "ERR_WORKER_OUT_OF_MEMORY" ? outOfMemory(megabytes) : error),
    )
    this.worker.on("message", (status: Status | undefined) => {
      if (status?.jobscope === "free") this.task?.resolve()
      else if (status?.jobscope === "stray") onStray(status.message)
    })
    this.exited = new Promise((resolve) => {
      this.worker.once("exit", (status) => {
        fail(new Exited(`exited with status ${status}.`))
        resolve()
      })
    })
  }

  run(url: string, call: Call | null, listener: Listener): Link {
    return overPort(url, call, listener, (task) => this.perform(task))
  }

  /** Resolves when the thread is free again, and rejects if it ends first. */
  private async perform(task: Task): Promise<void> {
    if (this.failure !== undefined) throw this.failure.cause
    this.worker.postMessage(task, [task.port])
    this.worker.ref()
    try {
      await new Promise<void>((resolve, reject) => {
        this.task = { resolve, reject }
      })
    } finally {
      this.task = undefined
    }
    if (!this.ending) this.worker.unref()
  }

  /** Resolves when the thread has ended. */
  end(): Promise<void> {
    this.ending = true
    this.worker.ref()
    void this.worker.terminate()
    return this.exited
  }
}
