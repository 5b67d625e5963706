// A module's process. The module runs on the main thread, where every native addon can load.
import { isMainThread, type MessagePort, parentPort, Worker } from "node:worker_threads"
import { type PackedError, pack } from "../../services/threads/PackedError.js"
import { SOURCE } from "./ProcessProtocol.js"
import { type Exiting, relay } from "./ProcessRelay.js"
import { serve } from "./TaskRunner.js"

const FLUSH_TIME = 5000

const main = (): void => {
  // The relay is this same program. It gets none of the module's loaders and flags.
  const relayThread = new Worker(process.env[SOURCE] as string, { eval: true, execArgv: [], env: {} })
  delete process.env[SOURCE]
  // A thread or process that the module starts inherits these, and must not run the bootstrap again.
  process.execArgv.splice(-2)
  let error: PackedError | undefined
  const crash = (uncaught: unknown): void => {
    error = pack(uncaught)
    process.exit(1)
  }
  process.on("exit", () => {
    const flushed = new Int32Array(new SharedArrayBuffer(4))
    relayThread.postMessage({ jobscope: "exiting", error, flushed } satisfies Exiting)
    Atomics.wait(flushed, 0, 0, FLUSH_TIME)
  })
  relayThread.on("error", crash).on("message", serve({ tell: (status) => relayThread.postMessage(status), crash }))
}

if (isMainThread) main()
else relay(parentPort as MessagePort)
