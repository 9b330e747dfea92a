// Unleash's own server, on the loopback address and a Postgres socket. It calls no other host.
import { start } from "unleash-server";

const [socket, port, token] = process.argv.slice(2);
await start({
  db: { host: socket, user: "test", password: "none", database: "postgres", ssl: false },
  server: { host: "127.0.0.1", port: Number(port) },
  authentication: { initApiTokens: [{ secret: token, tokenName: "test", type: "admin", environment: "*", projects: ["*"] }] },
  versionCheck: { enable: false },
  telemetry: false,
  logLevel: "error",
});
