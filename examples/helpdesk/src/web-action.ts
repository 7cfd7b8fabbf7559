// Puts an Express application behind a raw web action. It has nothing to do with Trapeze.

import type { Express } from 'express';
import serverless from 'serverless-http';

export interface RawRequest {
  __ow_method: string;
  __ow_path: string;
  __ow_query?: string;
  __ow_headers: Record<string, string | undefined>;
  __ow_body?: string;
}

/** OpenWhisk carries a body of these types as it is, and any other in base64. */
const isText = (type = '') => /^(text\/|[^;]*\+xml|application\/(javascript|x-www-form-urlencoded|xml)\b)/i.test(type);

export function bodyOf({ __ow_body = '', __ow_headers }: RawRequest): Buffer {
  return Buffer.from(__ow_body, isText(__ow_headers['content-type']) ? 'utf8' : 'base64');
}

/** serverless-http takes API Gateway's events, so the request is turned into one. */
export function webAction(app: Express) {
  const handler = serverless(app, { binary: (headers: Record<string, string>) => !isText(headers['content-type']) });
  return async (request: RawRequest) => {
    const event = {
      version: '2.0',
      requestContext: { http: { method: request.__ow_method.toUpperCase() } },
      rawPath: request.__ow_path,
      rawQueryString: request.__ow_query,
      headers: request.__ow_headers,
      body: bodyOf(request),
    };
    const { statusCode, headers, body } = (await handler(event, {})) as { statusCode: number; headers: Record<string, string>; body: string };
    // OpenWhisk sets the length itself.
    delete headers['content-length'];
    return { statusCode, headers, body };
  };
}
