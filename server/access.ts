import type { FastifyRequest } from 'fastify';
import { InputError } from '../core/errors.js';
import type { Sql } from '../store/database.js';
import { findSession } from '../store/sessions.js';
import { findToken, ROLES, type Role, type TokenView } from '../store/tokens.js';
import type { Api } from './context.js';
import { requireOwnOrigin, sessionOf } from './session-cookie.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The least role that may call the route. One that names none is for admins. */
    role?: Role;
  }
  interface FastifyRequest {
    caller: TokenView;
  }
}

export function unknownToken(message = 'The token is not known, or was revoked.'): InputError {
  return new InputError(
    'unauthorized',
    message,
    'Send `Authorization: Bearer <token>`. An admin makes tokens with `gangflash token create`.',
  );
}

function presentedToken(request: FastifyRequest): string | undefined {
  const bearer = /^Bearer\s+(.+?)\s*$/i.exec(request.headers.authorization ?? '')?.[1];
  // A browser cannot set headers on a WebSocket.
  const inQuery = request.ws ? (request.query as Record<string, unknown>).token : undefined;
  return bearer ?? (typeof inQuery === 'string' ? inQuery : undefined);
}

/** By its token, or else by its cookie. */
export async function findCaller(sql: Sql, request: FastifyRequest): Promise<TokenView | undefined> {
  const [token, session] = [presentedToken(request), sessionOf(request)];
  if (token !== undefined) return findToken(sql, token);
  if (session === undefined) throw unknownToken('The request has no token.');
  requireOwnOrigin(request);
  return findSession(sql, session);
}

/** Guards every route of this scope, before any body is read. */
export function requireTokens(api: Api, sql: Sql): void {
  api.decorateRequest('caller');
  api.addHook('onRoute', (route) => {
    const needs = `Needs the role \`${route.config?.role ?? 'admin'}\`.`;
    route.schema = {
      ...route.schema,
      security: [{ token: [] }],
      description: [route.schema?.description, needs].filter(Boolean).join(' '),
    };
  });
  api.addHook('onRequest', async (request) => {
    const caller = await findCaller(sql, request);
    if (!caller) throw unknownToken();
    const needed = request.is404 ? 'viewer' : (request.routeOptions.config.role ?? 'admin');
    if (ROLES.indexOf(caller.role) < ROLES.indexOf(needed)) {
      throw new InputError(
        'forbidden',
        `This needs the role ${needed}, and the token has ${caller.role}.`,
        'Ask an admin for another token.',
      );
    }
    request.caller = caller;
  });
}
