import { once } from "node:events"
import { createServer } from "node:http"
import { open } from "jobscope/promise"
import { createHandler } from "jobscope/server"
import { connect, url } from "./database.js"
import { queueOptions } from "./queue.js"
import { respond } from "./routes.js"

const app = { db: await connect(), jobs: await open(url, queueOptions) }
const dashboard = await createHandler(app.jobs, { prefix: "/admin/jobs" })
const server = createServer((request, response) => dashboard(request, response, () => respond(app, request, response)))
await once(server.listen(process.env.PORT ?? 3000, "127.0.0.1"), "listening")
const stopping = Promise.race([once(process, "SIGINT"), once(process, "SIGTERM")])
console.log(`http://127.0.0.1:${server.address().port}`)

await stopping
await Promise.all([once(server.close(), "close"), dashboard.close()])
await app.jobs.close()
await app.db.$client.end()
