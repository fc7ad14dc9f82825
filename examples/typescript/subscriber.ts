// Prints a tenant's events. If the gateway goes away, EventSource reconnects with the id of the last
// message, so no event is missed or repeated.

import { EventSource } from "eventsource";
import type { components } from "./api.js";

const gateway = process.env.DISKGRAPH_GATEWAY ?? "http://127.0.0.1:8643";
const source = new EventSource(`${gateway}/v1/tenants/${process.argv[2] ?? "vans"}/events`);

source.onmessage = (message) => {
  const event: components["schemas"]["Event"] = JSON.parse(message.data);
  console.log(`${event.seq}: ${event.kind ?? "merge"} of ${event.component}`);
};

source.onerror = (error) => {
  // Any status but 200 ends the stream. 410 means that the history after our place is lost.
  const hasEnded = source.readyState === EventSource.CLOSED;
  console.error(hasEnded ? `Refused with ${error.code}` : "Waiting for the gateway");
  if (hasEnded) process.exitCode = 1;
};
