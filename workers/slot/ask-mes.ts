import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { messageOf } from '../../core/errors.js';
import {
  interlockAnswerSchema,
  shortLine,
  type Interlock,
  type InterlockAnswer,
  type InterlockQuestion,
} from '../../core/interlock.js';
import { LIMITS } from '../../core/limits.js';
import { decodeText } from '../../core/text.js';
import { describeIssues } from '../../core/validation.js';

/** An MES that is up but makes no sense may be saying no, so `unusable` is kept apart from `silence`. */
export type MesReply = { kind: 'answer'; answer: InterlockAnswer } | { kind: 'silence' | 'unusable'; cause: string };

const BUSY_STATUSES = [408, 429];

async function post(
  { url, headers }: Interlock,
  question: InterlockQuestion,
  signal: AbortSignal,
): Promise<http.IncomingMessage> {
  // A connection of its own each time: a kept one that the MES has just closed would refuse a good board.
  const request = (/^https/i.test(url) ? https : http).request(url, {
    method: 'POST',
    agent: false,
    signal,
    headers: { 'content-type': 'application/json', accept: 'application/json', ...headers },
  });
  request.on('error', () => undefined).end(JSON.stringify(question));
  // Node would close a request that is answered with status 101, and say nothing.
  request.on('upgrade', (response, socket) => {
    socket.destroy();
    request.emit('response', response);
  });
  const [response] = (await once(request, 'response', { signal })) as [http.IncomingMessage];
  return response;
}

async function readAnswer(response: http.IncomingMessage): Promise<InterlockAnswer | string> {
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if ((length += chunk.length) > LIMITS.jsonBodyBytes) return 'its answer is over the limit of 1 MiB';
      chunks.push(chunk);
    }
  } catch {
    return 'its answer broke off';
  }
  let document: unknown;
  try {
    document = JSON.parse(decodeText(Buffer.concat(chunks)));
  } catch {
    // The parser's message would quote the body, which may hold a secret.
    return 'its answer is not JSON';
  }
  // A no stands, whatever is wrong with the rest.
  const isNo = (document as Partial<InterlockAnswer> | null)?.allow === false;
  const { data, error } = interlockAnswerSchema.safeParse(document);
  // The issues quote the answer's keys, which may be of any length.
  return data ?? (isNo ? { allow: false } : `its answer does not fit: ${shortLine(describeIssues(error.issues))}`);
}

/** One exchange with the MES. Redirects are not followed. Never throws. */
export async function askMes(interlock: Interlock, question: InterlockQuestion, stop: AbortSignal): Promise<MesReply> {
  const giveUp = new AbortController();
  const abort = (): void => giveUp.abort();
  const timer = setTimeout(abort, interlock.timeout * 1000);
  stop.addEventListener('abort', abort);
  try {
    const response = await post(interlock, question, giveUp.signal);
    const status = response.statusCode!;
    const isOk = status >= 200 && status < 300;
    const answer = await readAnswer(response);
    if (typeof answer !== 'string' && (isOk || !answer.allow)) return { kind: 'answer', answer };
    if (isOk) return { kind: 'unusable', cause: answer as string };
    const isAway = status >= 500 || BUSY_STATUSES.includes(status);
    return { kind: isAway ? 'silence' : 'unusable', cause: `it answered with HTTP status ${status}` };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code?.startsWith('HPE_'))
      return { kind: 'unusable', cause: 'its answer is not valid HTTP' };
    const cause = giveUp.signal.aborted
      ? `it did not answer within ${interlock.timeout} s`
      : messageOf(error instanceof AggregateError ? error.errors[0] : error);
    return { kind: 'silence', cause };
  } finally {
    clearTimeout(timer);
    stop.removeEventListener('abort', abort);
  }
}
