// An OpenID Connect issuer for trials: node issuer.mjs PORT [no-contexts].
// A token request's `claims` go into the token. A browser is signed in as ada at once, and does MFA
// if it is asked for a context, unless the issuer is started with `no-contexts`.
import { randomUUID } from "node:crypto";
import { createRequire } from "node:module";

const [port, mode] = process.argv.slice(2);
const { OAuth2Server } = createRequire(`${process.cwd()}/.tools/`)("oauth2-mock-server");
const server = new OAuth2Server();
const claimsByCode = new Map();
await server.issuer.keys.generate("RS256");
server.service.on("beforeAuthorizeRedirect", (redirect, request) => {
  const context = mode === "no-contexts" ? undefined : JSON.parse(request.query.claims ?? "{}").access_token?.acrs?.value;
  claimsByCode.set(redirect.url.searchParams.get("code"), {
    aud: request.query.client_id,
    oid: "ada",
    uti: randomUUID(),
    groups: [],
    wids: [],
    auth_time: Math.floor(Date.now() / 1000),
    ...(context ? { acrs: [context], amr: ["pwd", "mfa"] } : { amr: ["pwd"] }),
  });
});
server.service.on("beforeTokenSigning", (token, request) => {
  Object.assign(token.payload, claimsByCode.get(request.body.code), JSON.parse(request.body.claims ?? "{}"));
});
await server.start(Number(port), "127.0.0.1");
server.issuer.url = `http://localhost:${port}`;
console.log(`listening at ${server.issuer.url}`);
