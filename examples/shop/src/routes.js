import { randomUUID } from "node:crypto"
import { json } from "node:stream/consumers"
import { eq } from "drizzle-orm"
import { orders } from "./database.js"
import { fulfil } from "./jobs.js"
import { requestId } from "./queue.js"

const ORDER = /^\/orders\/([\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})(\/shipped)?$/
const NOT_FOUND = [404, { error: "There is no such order or route." }]

/** The order and its job are stored together, or not at all. */
export const placeOrder = ({ jobs, db }, { email, cents }) =>
  db.transaction(async (tx) => {
    const [order] = await tx.insert(orders).values({ email, cents }).returning()
    await jobs.add(fulfil, { id: order.id, cents }, { tx, unique: order.id })
    return order
  })

export const markShipped = ({ jobs }, id) => jobs.send({ type: fulfil, unique: id }, "shipped")

async function route(app, request) {
  if (request.method === "POST" && request.url === "/orders") {
    const body = await json(request).catch(() => undefined)
    const valid = typeof body?.email === "string" && Number.isInteger(body.cents) && body.cents > 0 && body.cents < 1e9
    return valid ? [201, await placeOrder(app, body)] : [400, { error: 'Send JSON with "email" and "cents".' }]
  }
  const [, id, shipped] = ORDER.exec(request.url) ?? []
  if (id === undefined || request.method !== (shipped ? "POST" : "GET")) return NOT_FOUND
  const [order] = await app.db.select().from(orders).where(eq(orders.id, id))
  if (order === undefined) return NOT_FOUND
  if (!shipped) return [200, order]
  try {
    await markShipped(app, id)
    return [202, order]
  } catch (error) {
    if (!["JobNotFound", "JobFinished"].includes(error._tag)) throw error
    return [409, { error: "The order has already been shipped, or has failed." }]
  }
}

export async function respond(app, request, response) {
  const [status, body] = await requestId.run(randomUUID(), route, app, request).catch((error) => {
    console.error(error)
    return [500, { error: "Something went wrong." }]
  })
  response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body))
}
