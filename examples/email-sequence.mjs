// Sends three emails, days apart, and stops as soon as the reader replies. The test clock makes the days pass at once.
//   node examples/email-sequence.mjs
import { defineJob } from "jobscope/promise"
import { openTest } from "jobscope/testing"

const DAY = 86_400_000
const emails = ["welcome", "tips", "offer"]
const sequence = defineJob("sequence")

// In production this is `await open("jobs.db")`.
const jobs = await openTest()
const deliver = (to, email) => console.log(`day ${Math.floor(jobs.now() / DAY)}: ${email} to ${to}`)

await jobs.work(sequence, async ({ to }, job) => {
  for (const email of emails) {
    await job.step(`send-${email}`, () => deliver(to, email))
    const reply = await job.waitFor(`reply-to-${email}`, { event: "reply", timeout: "3d" })
    if (!reply.timedOut) return `replied "${reply.value}"`
  }
  return "never replied"
})

// The address is the job's `unique` value, so the code that receives a reply needs no job id. The message's id makes a
// webhook that arrives twice count once.
const start = (to) => jobs.add(sequence, { to }, { unique: to })
const onReply = ({ id, from, text }) => jobs.send({ type: sequence, unique: from }, "reply", text, { unique: id })

const ada = await start("ada")
await jobs.advance("1d")
const bo = await start("bo")
await jobs.advance("84h")
await onReply({ id: "message-1", from: "ada", text: "Sign me up" })

console.log(`ada ${(await jobs.runUntilFinished(ada.id)).result}`)
console.log(`bo ${(await jobs.runUntilFinished(bo.id)).result}`)
await jobs.close()
