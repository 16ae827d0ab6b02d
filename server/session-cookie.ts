import type { FastifyRequest } from 'fastify';
import { InputError } from '../core/errors.js';

/** Cookies know no ports, so two daemons on one machine need two names. */
function cookieName(request: FastifyRequest): string {
  return `gangflash_${Number(request.port) || 0}`;
}

export function sessionCookie(request: FastifyRequest, secret: string, seconds: number): string {
  const isHttps = request.protocol === 'https' || request.headers.origin?.startsWith('https:');
  return `${cookieName(request)}=${secret}; Path=/; Max-Age=${seconds}; HttpOnly; SameSite=Strict${isHttps ? '; Secure' : ''}`;
}

export function sessionOf(request: FastifyRequest): string | undefined {
  return new RegExp(`(?:^|; *)${cookieName(request)}=([\\w-]+)`).exec(request.headers.cookie ?? '')?.[1];
}

/** SameSite lets other ports and subdomains through, so the browser's own word on the origin is checked too. */
export function requireOwnOrigin(request: FastifyRequest): void {
  const { origin, 'sec-fetch-site': site } = request.headers;
  const isOwn =
    site !== undefined
      ? site === 'same-origin' || site === 'none'
      : origin === undefined || (URL.canParse(origin) && new URL(origin).host === request.host);
  if (!isOwn)
    throw new InputError(
      'forbidden',
      'A page of another origin cannot use this sign-in.',
      'Send a token in the Authorization header.',
    );
}
