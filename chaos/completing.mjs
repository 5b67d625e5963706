// A handler that writes a row and completes its job in one transaction.
import { setTimeout as pause } from "node:timers/promises"
import pg from "pg"
import { begin, say } from "./witness.mjs"

const ignore = () => {}

export function completingOn(location) {
  const pool = new pg.Pool({ connectionString: location, allowExitOnIdle: true })
  pool.on("error", ignore).on("connect", (client) => client.on("error", ignore))

  return async ({ millis, failures = 0 }, job) => {
    const run = begin(job)
    let tx
    let committing = false
    try {
      tx = await pool.connect()
      await tx.query("begin")
      // A soak has no checker, and watches the size of the database.
      if (process.env.CHAOS_LOG) await tx.query("insert into effects values ($1, $2)", [job.id, run])
      await job.complete(run, { tx })
      // It ignores its signal, so that only the store can keep a cancelled or lost job from committing.
      await pause(millis)
      if (job.attempt <= failures) throw new Error("Failing, as the payload asks")
      // The job ends with the commit, after which this process may never get to say so.
      committing = true
      say("end", { run, ok: true })
      await tx.query("commit")
      tx.release()
    } catch (error) {
      // A commit that throws may still have landed.
      say(committing ? "threw" : "end", { run, ok: false })
      tx?.release(true)
      throw error
    }
  }
}
