type Query = Record<string, string | number | undefined>;

/** A refusal by the daemon or by the page itself, in the terms of the API's problem documents. */
export class Problem extends Error {
  constructor(
    readonly code: string,
    message = '',
    readonly hint = '',
  ) {
    super(message);
  }
}

export function asProblem(error: unknown): Problem {
  return error instanceof Problem ? error : new Problem('page-error', String(error));
}

export async function request<Answer>(
  method: string,
  url: string,
  body?: object,
  signal?: AbortSignal,
): Promise<Answer> {
  const isJson = body !== undefined && !(body instanceof Blob);
  let response: Response;
  let answer: unknown;
  try {
    response = await fetch(url, {
      method,
      signal,
      cache: 'no-store',
      headers: body && { 'content-type': isJson ? 'application/json' : 'application/octet-stream' },
      body: isJson ? JSON.stringify(body) : body,
    });
    answer = JSON.parse((await response.text()) || 'null');
  } catch {
    throw new Problem('unreachable');
  }
  if (response.ok) return answer as Answer;
  const { code = 'unreachable', detail, hint } = (answer ?? {}) as Record<string, string | undefined>;
  throw new Problem(code, detail, hint);
}

/** A route with names in it, which may hold any character. */
export function path(parts: TemplateStringsArray, ...names: (string | number)[]): string {
  return String.raw(parts, ...names.map(encodeURIComponent));
}

/** Relative, so that the dashboard also works under a proxy's prefix. */
export function apiUrl(route: string, query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== '');
  const search = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return `api/v1${route}${search && `?${search}`}`;
}

export function get<Answer>(route: string, query?: Query, signal?: AbortSignal): Promise<Answer> {
  return request('GET', apiUrl(route, query), undefined, signal);
}

export function post<Answer>(route: string, body?: object, query?: Query): Promise<Answer> {
  return request('POST', apiUrl(route, query), body);
}

export interface Page<Item> {
  items: Item[];
  next: string | null;
}

export async function list<Item>(route: string, query?: Query, signal?: AbortSignal): Promise<Item[]> {
  const items: Item[] = [];
  let after: string | undefined;
  do {
    const page = await get<Page<Item>>(route, { ...query, limit: 1000, after }, signal);
    items.push(...page.items);
    after = page.next ?? undefined;
  } while (after !== undefined);
  return items;
}

export function unlessMissing<Answer>(answer: Promise<Answer>): Promise<Answer | null> {
  return answer.catch((error: unknown) => {
    if (asProblem(error).code === 'not-found') return null;
    throw error;
  });
}
