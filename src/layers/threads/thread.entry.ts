import { parentPort } from "node:worker_threads"
import { serve } from "./TaskRunner.js"

const crash = (error: unknown): void => {
  process.removeAllListeners("uncaughtException").removeAllListeners("unhandledRejection")
  process.nextTick(() => {
    throw error
  })
}

parentPort?.on("message", serve({ tell: (status) => parentPort?.postMessage(status), crash }))
