// An order takes stock, charges a card and ships. If it fails or is cancelled, the finished steps are undone.
//   node examples/order-with-refund.mjs
import { defineJob, open, Unrecoverable } from "jobscope/promise"

const shop = { stock: 5, charges: new Map() }
const order = defineJob("order", { attempts: 3, backoff: "10ms" })
const jobs = await open(":memory:")

await jobs.work(order, async ({ customer, address, price, coolingOff }, job) => {
  await job.step("reserve", () => shop.stock--, { undo: () => restock(customer) })
  // A step can run twice if its worker dies, so the charge has a key that is the same each time.
  await job.step("charge", () => charge(`order-${job.id}`, price), { undo: (key) => refund(key, customer) })
  await job.sleep("cooling-off", coolingOff)
  await job.step("ship", () => ship(address))
})

function charge(key, price) {
  shop.charges.set(key, price)
  return key
}

function refund(key, customer) {
  console.log(`refunded ${shop.charges.get(key)} to ${customer}`)
  shop.charges.delete(key)
}

function restock(customer) {
  console.log(`put back the item of ${customer}`)
  shop.stock++
}

function ship(address) {
  if (address === "") throw new Unrecoverable("There is no address.")
}

const place = async (payload) => (await jobs.add(order, { address: "1 Main St", coolingOff: "10ms", ...payload })).id
const report = async (id) => console.log(`order ${id} ${(await jobs.wait(id)).state}`)

await report(await place({ customer: "ada", price: 30 }))
await report(await place({ customer: "bo", price: 45, address: "" }))

// This one is cancelled while it sleeps, in no slot.
const id = await place({ customer: "cy", price: 12, coolingOff: "3d" })
for await (const { state } of jobs.watch(id)) if (state === "scheduled") break
await jobs.cancel(id)
await report(id)

console.log(`stock ${shop.stock}, charged ${[...shop.charges.values()]}`)
await jobs.close()
