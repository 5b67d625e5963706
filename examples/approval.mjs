// An expense is paid once a manager approves it over HTTP, and declined if nobody answers before its deadline.
//   node examples/approval.mjs
import { defineJob, open } from "jobscope/promise"
import { serve } from "jobscope/server"

const expense = defineJob("expense")
const jobs = await open(":memory:")
const server = await serve(jobs, { port: 0 })

await jobs.work(expense, async ({ what, deadline }, job) => {
  await job.step("ask", () => console.log(`please approve the ${what}`))
  const decision = await job.waitFor("decision", { timeout: deadline })
  if (decision.timedOut) return "declined: nobody answered in time"
  if (decision.value?.approved !== true) return "declined"
  await job.step("pay", () => console.log(`paid for the ${what}`))
  return `approved by ${decision.value.by}`
})

// `jobscope send` and the dashboard's job page send the same event.
async function approve(id) {
  const response = await fetch(new URL(`/v1/jobs/${id}/events/decision`, server.url), {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ value: { approved: true, by: "finance" }, unique: "decision" }),
  })
  const { code } = await response.json()
  return code ?? response.status
}

const laptop = await jobs.add(expense, { what: "laptop", deadline: "7d" })
const answers = [await approve(laptop.id), await approve(laptop.id)]
console.log(await jobs.result(expense, laptop.id))

const yacht = await jobs.add(expense, { what: "yacht", deadline: "100ms" })
console.log(await jobs.result(expense, yacht.id))
answers.push(await approve(yacht.id))

console.log(`in time: ${answers[0]}, repeated: ${answers[1]}, too late: ${answers[2]}`)
await server.close()
await jobs.close()
