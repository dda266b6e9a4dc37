"""A name server on loopback that knows the TXT records in `texts`."""

import asyncio

import dns.message
import dns.rcode
import dns.rrset
from dns.rdtypes.ANY.TXT import TXT


class NameServer(asyncio.DatagramProtocol):
    def __init__(self):
        self.texts, self.is_broken = {}, False

    async def __aenter__(self):
        self._transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, ("127.0.0.1", 0))
        self.address = self._transport.get_extra_info("sockname")
        return self

    async def __aexit__(self, *_):
        self._transport.close()

    def datagram_received(self, data, sender):
        answer = dns.message.make_response(query := dns.message.from_wire(data))
        name = query.question[0].name
        texts = [text.encode() for text in self.texts.get(name.to_text(omit_final_dot=True), [])]
        if self.is_broken or not texts:
            answer.set_rcode(dns.rcode.SERVFAIL if self.is_broken else dns.rcode.NXDOMAIN)
        else:
            records = [TXT("IN", "TXT", [text[n : n + 255] for n in range(0, len(text), 255)]) for text in texts]
            answer.answer.append(dns.rrset.from_rdata_list(name, 60, records))
        self._transport.sendto(answer.to_wire(max_size=4096), sender)
