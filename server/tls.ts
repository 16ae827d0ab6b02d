import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createSecureContext } from 'node:tls';
import type { Logger } from 'pino';
import { InputError, messageOf } from '../core/errors.js';

export interface TlsFiles {
  cert: string;
  key: string;
}

export interface Credentials {
  cert: Buffer;
  key: Buffer;
}

async function attempt<T>(what: string, hint: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw new InputError('cannot-start', `${what}: ${messageOf(error)}.`, hint);
  }
}

/** Reads a certificate and its key, and refuses a pair that could serve nobody. */
export async function readCredentials(files: TlsFiles, log: Logger): Promise<Credentials> {
  const read = (file: string): Promise<Buffer> =>
    attempt(`Cannot read ${file}`, "Check the path, and that the daemon's user may read it.", () => readFile(file));
  const [cert, key] = [await read(files.cert), await read(files.key)];
  const certificate = await attempt(
    `${files.cert} is not a certificate`,
    "Give --tls-cert a PEM file: the server's certificate, then any intermediates.",
    () => new X509Certificate(cert),
  );
  const privateKey = await attempt(
    `${files.key} is not a usable private key`,
    'Give --tls-key a PEM file with no passphrase.',
    () => createPrivateKey({ key, passphrase: '' }),
  );
  if (!certificate.checkPrivateKey(privateKey))
    throw new InputError(
      'cannot-start',
      `${files.key} is not the key of the first certificate in ${files.cert}.`,
      "Use the pair that was issued together, with the server's certificate before any intermediates.",
    );
  await attempt(`${files.cert} cannot be served`, 'Use PEM files, and a key of 2048 bits or more for RSA.', () =>
    createSecureContext({ cert, key }),
  );
  // Not refused: the slots and the local command line work without it.
  if (Date.parse(certificate.validTo) < Date.now())
    log.warn({ validTo: certificate.validTo }, 'the TLS certificate has expired, and clients will refuse it');
  return { cert, key };
}
