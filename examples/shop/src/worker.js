import { once } from "node:events"
import { open } from "jobscope/promise"
import { connect, url } from "./database.js"
import { startWorkers } from "./handlers.js"
import { queueOptions } from "./queue.js"

// Put your payment provider and your pager here.
const payments = {
  async charge(key, cents) {
    console.log(`Charged ${cents} cents for ${key}.`)
    return { key, cents }
  },
  refund: async ({ key, cents }) => console.log(`Refunded ${cents} cents for ${key}.`),
}
const notify = async (text) => console.error(text)

const db = await connect()
const jobs = await open(url, queueOptions)
await startWorkers({ jobs, db, payments, notify })

await Promise.race([once(process, "SIGINT"), once(process, "SIGTERM")])
// Running jobs get 30 seconds to finish. Orders that are waiting stay in the store.
await jobs.close()
await db.$client.end()
