// An OpenID Connect issuer for trials: node issuer.mjs PORT. A token request's `claims` go into the token.
import { createRequire } from "node:module";

const { OAuth2Server } = createRequire(`${process.cwd()}/.tools/`)("oauth2-mock-server");
const server = new OAuth2Server();
await server.issuer.keys.generate("RS256");
server.service.on("beforeTokenSigning", (token, request) => {
  Object.assign(token.payload, JSON.parse(request.body.claims ?? "{}"));
});
await server.start(Number(process.argv[2]), "127.0.0.1");
server.issuer.url = `http://localhost:${process.argv[2]}`;
