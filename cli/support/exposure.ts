import { Option, type Command } from 'commander';
import type { Logger } from 'pino';
import { z } from 'zod';
import { InputError, messageOf } from '../../core/errors.js';
import type { RateLimitSettings } from '../../server/rate-limits.js';
import type { Exposure, RunningServer } from '../../server/server.js';
import { readCredentials, type TlsFiles } from '../../server/tls.js';
import { integerFrom, parsedBy, portOption } from './options.js';

/** A busy dashboard asks some 400 times a minute, so twenty on one token and an MES stay far below this. */
export const DEFAULT_RATE_LIMITS: RateLimitSettings = { requests: 60_000, failedSignIns: 30 };

export interface ExposureOptions extends Pick<Exposure, 'host' | 'port' | 'trustProxy' | 'metrics'> {
  tlsCert?: string;
  tlsKey?: string;
  rateLimit: number;
  signInLimit: number;
}

const proxySchema = z.union([z.literal('loopback'), z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()]);
const proxiesSchema = z
  .string()
  .transform((text) => text.split(/[\s,]+/).filter(Boolean))
  .refine(
    (proxies) => proxies.every((proxy) => proxySchema.safeParse(proxy).success && !proxy.endsWith('/0')),
    'expected the addresses of your proxies, such as 10.0.0.5,10.1.0.0/24 or loopback',
  );

export function withExposureOptions(command: Command): Command {
  const limit = (flags: string, description: string, variable: string, value: number): Option =>
    new Option(flags, `${description}; 0 for no limit`).env(variable).argParser(integerFrom(0, 1e9)).default(value);
  const options = [
    new Option('--host <address>', 'the address to listen on').env('GANGFLASH_HOST').default('127.0.0.1'),
    portOption(),
    new Option('--tls-cert <file>', 'serve HTTPS with this PEM certificate; SIGHUP reads it again').env(
      'GANGFLASH_TLS_CERT',
    ),
    new Option('--tls-key <file>', "the certificate's private key").env('GANGFLASH_TLS_KEY'),
    new Option('--trust-proxy <addresses>', 'believe the X-Forwarded headers of these proxies')
      .env('GANGFLASH_TRUST_PROXY')
      .argParser(parsedBy(proxiesSchema)),
    limit(
      '--rate-limit <count>',
      'requests a minute for a token',
      'GANGFLASH_RATE_LIMIT',
      DEFAULT_RATE_LIMITS.requests,
    ),
    limit(
      '--sign-in-limit <count>',
      'wrong tokens a minute from an address',
      'GANGFLASH_SIGN_IN_LIMIT',
      DEFAULT_RATE_LIMITS.failedSignIns,
    ),
    new Option('--metrics <access>', 'whether /metrics needs a token')
      .choices(['token', 'open'])
      .env('GANGFLASH_METRICS')
      .default('token'),
  ];
  for (const option of options) command.addOption(option);
  return command;
}

function tlsFilesOf({ tlsCert: cert, tlsKey: key }: ExposureOptions): TlsFiles | undefined {
  if (cert && key) return { cert, key };
  if (!cert && !key) return undefined;
  throw new InputError(
    'invalid-request',
    cert ? '--tls-cert was given without --tls-key.' : '--tls-key was given without --tls-cert.',
    'Give both, or neither.',
  );
}

export async function exposureOf(options: ExposureOptions, log: Logger): Promise<Exposure> {
  const { host, port, trustProxy, metrics, rateLimit, signInLimit } = options;
  const files = tlsFilesOf(options);
  return {
    host,
    port,
    trustProxy,
    metrics,
    tls: files && (await readCredentials(files, log)),
    rateLimits: { requests: rateLimit, failedSignIns: signInLimit },
  };
}

export function renewTlsOnHangUp(
  options: ExposureOptions,
  server: Promise<Pick<RunningServer, 'renewTls'>>,
  log: Logger,
): void {
  const files = tlsFilesOf(options);
  // A daemon in a terminal still ends with it. Any other must survive `systemctl reload`, with TLS or without.
  if (!files && process.stderr.isTTY) return;
  const renew = async (): Promise<void> => {
    if (!files) return log.info('there is no TLS certificate to read again');
    (await server).renewTls(await readCredentials(files, log));
    log.info('the TLS certificate was read again');
  };
  process.on('SIGHUP', () => {
    renew().catch((error: unknown) => log.error({ cause: messageOf(error) }, 'the old TLS certificate stays in use'));
  });
}
