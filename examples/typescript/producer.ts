// Sends jobs through the gateway. Arguments and results are typed by its OpenAPI document.

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import createClient from "openapi-fetch";
import type { paths } from "./api.js";

const TRIES = 30;

/** Tries again while the gateway is away, or says that waiting may help. The job still runs once. */
async function fetchWithRetries(request: Request): Promise<Response> {
  request.headers.set("Idempotency-Key", randomUUID());
  for (let tries = 1; tries < TRIES; tries++) {
    const response = await fetch(request.clone()).catch(() => undefined);
    if (response && response.status !== 503) return response;
    console.error("Waiting for the gateway");
    await sleep(1000 * Number(response?.headers.get("Retry-After") ?? 1));
  }
  return fetch(request);
}

const baseUrl = process.env.DISKGRAPH_GATEWAY ?? "http://127.0.0.1:8643";
const api = createClient<paths>({ baseUrl, fetch: fetchWithRetries });
const params = { path: { tenant: process.argv[2] ?? "vans" } };

async function put(id: string, x: number, y: number, r: number): Promise<void> {
  const { data, error } = await api.POST("/v1/tenants/{tenant}/put", {
    params,
    body: { disks: [[id, x, y, r]] },
  });
  if (error) console.log(`${id} was refused: ${error.code} in ${error.field}`);
  else console.log(`${id} is in the component of ${data.component}`);
}

await put("a", 0, 0, 1);
await put("b", 4, 0, 1);
await put("d", 2, 0, 1);
await put("d", 97, 0, 1);
await put("e", 0, 0, -1);
