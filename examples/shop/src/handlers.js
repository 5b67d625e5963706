import { eq } from "drizzle-orm"
import { Unrecoverable } from "jobscope/promise"
import { orders } from "./database.js"
import { alert, fulfil } from "./jobs.js"
import { requestId } from "./queue.js"

const setStatus = (db, id, status) => db.update(orders).set({ status }).where(eq(orders.id, id))

export async function startWorkers({ jobs, db, payments, notify }) {
  // Subscribed first, so that no failure goes unreported.
  await jobs.work(alert, async ({ payload, error }) => {
    await setStatus(db, payload.id, "failed")
    await notify(`Order ${payload.id} of request ${requestId.getStore()} failed: ${error.message}`)
  })

  await jobs.work(fulfil, async ({ id, cents }, job) => {
    // A step can run twice if its worker dies, so the order's id is the payment's idempotency key.
    await job.step("charge", () => payments.charge(id, cents), { undo: (charge) => payments.refund(charge) })

    const shipped = await job.waitFor("shipped", { timeout: "7d" })
    if (shipped.timedOut) throw new Unrecoverable("It was not shipped within a week.")

    // The order and the job change in one commit.
    return db.transaction(async (tx) => {
      await setStatus(tx, id, "shipped")
      return job.complete({ shipped: true }, { tx })
    })
  })
}
