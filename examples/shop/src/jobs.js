import { defineJob } from "jobscope/promise"

export const fulfil = defineJob("fulfil", { attempts: 5, backoff: "10s", timeout: "1m" })

export const alert = defineJob("alert", { topics: ["jobscope.failed.fulfil"], attempts: 10 })
