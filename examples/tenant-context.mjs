// A request's tenant follows its job, and that job's children, without being put into any payload.
//   node examples/tenant-context.mjs
import { AsyncLocalStorage } from "node:async_hooks"
import { defineJob, open } from "jobscope/promise"

const tenant = new AsyncLocalStorage()
const jobs = await open(":memory:", {
  meta: () => ({ tenant: tenant.getStore() }),
  around: (run, job) => tenant.run(job.meta.tenant, run),
})

const invoice = defineJob("invoice")
const mail = defineJob("mail")
await jobs.work(mail, () => `mailed as ${tenant.getStore()}`)
await jobs.work(invoice, async (_, job) => `billed as ${tenant.getStore()}, ${await job.call("mail", mail, null)}`)

const request = (name) => tenant.run(name, async () => jobs.result(invoice, (await jobs.add(invoice)).id))
for (const line of await Promise.all(["acme", "globex"].map(request))) console.log(line)
await jobs.close()
