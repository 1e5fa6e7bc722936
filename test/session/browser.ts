import type { Answer, clientFor } from '../support/client.js';

type Client = Pick<ReturnType<typeof clientFor>, 'get'>;

/** One user, who keeps the session cookie between requests. */
export function browserFor(client: Client, cookie?: string) {
  const browser = {
    cookie,
    async get(path: string, headers: Record<string, string> = {}): Promise<Answer> {
      const answer = await client.get(path, {
        ...(browser.cookie && { cookie: browser.cookie }),
        ...headers,
      });
      browser.cookie = answer.headers['set-cookie']?.at(-1)?.split(';')[0] ?? browser.cookie;
      return answer;
    },
    read: async (path: string, headers?: Record<string, string>) =>
      (await browser.get(path, headers)).body,
    /** Another browser with the cookie as it is now, which may talk to another server. */
    copy: (other: Client = client) => browserFor(other, browser.cookie),
  };
  return browser;
}
