import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { Option, type Command } from 'commander';
import { GangflashError, InputError, messageOf } from '../../core/errors.js';
import { readLocalAccess } from './local-access.js';
import { dataDirOption, DEFAULT_PORT, jsonOption } from './options.js';
import type { JsonOption } from './output.js';

export interface ClientOptions extends JsonOption {
  url?: string;
  token?: string;
  dataDir: string;
}

type Query = Record<string, string | number | string[] | undefined>;

export function withClientOptions(command: Command): Command {
  return command
    .addOption(new Option('--url <url>', 'the daemon; by default the one on this machine').env('GANGFLASH_URL'))
    .addOption(new Option('--token <token>', 'by default the one in the data folder').env('GANGFLASH_TOKEN'))
    .addOption(dataDirOption())
    .addOption(jsonOption());
}

/** Joins path segments, each of which may be any text. */
export function route(...segments: (string | number)[]): string {
  return segments.map((segment) => encodeURIComponent(segment)).join('/');
}

export class Client {
  constructor(
    readonly url: string,
    readonly token: string,
  ) {}

  static async open(options: ClientOptions): Promise<Client> {
    const local = await readLocalAccess(options.dataDir);
    const url = (options.url ?? local?.url ?? `http://127.0.0.1:${DEFAULT_PORT}`).replace(/\/+$/, '');
    if (!/^https?:\/\//.test(url) || !URL.canParse(url))
      throw new InputError(
        'invalid-request',
        `"${url}" is not a URL.`,
        `Write it like http://127.0.0.1:${DEFAULT_PORT}.`,
      );
    // The local token is never sent to another daemon.
    const isLocal = local?.url === url.replace('//localhost:', '//127.0.0.1:');
    const token = options.token ?? (isLocal ? local.token : process.env.GANGFLASH_ADMIN_TOKEN);
    if (token) return new Client(url, token);
    throw new InputError(
      'unauthorized',
      `No token for ${url} was given, or found in ${options.dataDir}.`,
      'Start `gangflash serve`, name its --data-dir, or pass --url and --token.',
    );
  }

  address(path: string, query: Query = {}): URL {
    const url = new URL(`${this.url}/api/v1/${path}`);
    for (const [key, value] of Object.entries(query))
      for (const item of [value ?? []].flat()) url.searchParams.append(key, String(item));
    return url;
  }

  get<T>(path: string, query?: Query): Promise<T> {
    return this.send('GET', path, query);
  }

  post<T>(path: string, body?: object, query?: Query): Promise<T> {
    return this.send('POST', path, query, body);
  }

  /** By node:http, since fetch reads a streamed body ahead of a slow server without bound. */
  async upload<T>(path: string, query: Query, size: number, chunks: AsyncIterable<Buffer>): Promise<T> {
    const url = this.address(path, query);
    const headers = {
      authorization: `Bearer ${this.token}`,
      'content-type': 'application/octet-stream',
      'content-length': size,
    };
    return this.answerOf(async () => {
      const request = (url.protocol === 'https:' ? https : http).request(url, { method: 'POST', headers });
      // A refusal comes before the end of the body, and is the better news.
      pipeline(chunks, request).catch(() => undefined);
      const [response] = (await once(request, 'response')) as [http.IncomingMessage];
      return { ok: response.statusCode! < 300, answer: await json(response) };
    });
  }

  /** By node:http, since fetch gives up on a pause of five minutes. It throws unless the file came whole. */
  async download(path: string, query?: Query): Promise<AsyncIterable<Buffer>> {
    const url = this.address(path, query);
    const response = await this.answerOf<http.IncomingMessage>(async () => {
      const headers = { authorization: `Bearer ${this.token}` };
      const request = (url.protocol === 'https:' ? https : http).get(url, { headers });
      // A later failure is reported by the response.
      request.on('error', () => undefined);
      const [answer] = (await once(request, 'response')) as [http.IncomingMessage];
      return answer.statusCode === 200 ? { ok: true, answer } : { ok: false, answer: await json(answer) };
    });
    return (async function* () {
      try {
        yield* response as AsyncIterable<Buffer>;
      } catch {
        throw new InputError(
          'unavailable',
          'The daemon broke off before the end of the file.',
          'Try again. If it recurs, see its log.',
        );
      }
    })();
  }

  async getAll<T>(path: string, query: Query = {}): Promise<T[]> {
    const items: T[] = [];
    for (let after: string | null | undefined; after !== null;) {
      const page: { items: T[]; next: string | null } = await this.get(path, { ...query, after, limit: 1000 });
      items.push(...page.items);
      after = page.next;
    }
    return items;
  }

  async send<T>(method: string, path: string, query?: Query, body?: object): Promise<T> {
    const isFile = Buffer.isBuffer(body);
    const headers = {
      authorization: `Bearer ${this.token}`,
      ...(body && { 'content-type': isFile ? 'application/octet-stream' : 'application/json' }),
    };
    return this.answerOf(async () => {
      const response = await fetch(this.address(path, query), {
        method,
        headers,
        body: isFile ? body : body && JSON.stringify(body),
      });
      return { ok: response.ok, answer: await response.json() };
    });
  }

  private async answerOf<T>(exchange: () => Promise<{ ok: boolean; answer: unknown }>): Promise<T> {
    const { ok, answer } = await exchange().catch((error: unknown) => {
      throw new InputError(
        'unavailable',
        `No Gangflash answers at ${this.url}: ${messageOf((error as Error).cause ?? error)}.`,
        'Start `gangflash serve`, or check --url.',
      );
    });
    if (ok) return answer as T;
    const { code, detail, hint } = answer as { code: string; detail: string; hint: string };
    throw new GangflashError(code, detail, hint);
  }
}
