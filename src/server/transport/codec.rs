//! Protobuf for tonic, with a guard against small messages that decode into huge ones.

use std::marker::PhantomData;

use bytes::Buf;
use prost::Message;
use prost::encoding::{DecodeContext, decode_key, skip_field};
use tonic::Status;
use tonic::codec::{BufferSettings, DecodeBuf, Decoder};
use tonic_prost::ProstEncoder;

use super::limits::MAX_BATCH;

/// Room for a usual message; tonic's default is 8 KiB for each direction of each call.
const BUFFER_BYTES: usize = 1024;

fn buffers() -> BufferSettings {
    BufferSettings::new(BUFFER_BYTES, 32 << 10)
}

pub(in crate::server) struct Codec<Out, In>(PhantomData<fn(Out) -> In>);

impl<Out, In> Default for Codec<Out, In> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<Out: Message + 'static, In: Message + Default + 'static> tonic::codec::Codec
    for Codec<Out, In>
{
    type Encode = Out;
    type Decode = In;
    type Encoder = ProstEncoder<Out>;
    type Decoder = Self;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::new(buffers())
    }

    fn decoder(&mut self) -> Self {
        Self::default()
    }
}

impl<Out, In: Message + Default> Decoder for Codec<Out, In> {
    type Item = In;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<In>, Status> {
        let bytes = buffer.copy_to_bytes(buffer.remaining());
        // Two bytes on the wire make a whole request in memory, so a batch is counted first.
        if bytes.len() > 2 * MAX_BATCH && has_too_many_fields(&bytes) {
            return Err(Status::invalid_argument(format!(
                "requests: has more entries than the limit of {MAX_BATCH}"
            )));
        }
        In::decode(&bytes[..])
            .map(Some)
            .map_err(|error| Status::invalid_argument(error.to_string()))
    }

    fn buffer_settings(&self) -> BufferSettings {
        buffers()
    }
}

fn has_too_many_fields(mut message: &[u8]) -> bool {
    (0..=MAX_BATCH).all(|_| {
        decode_key(&mut message)
            .and_then(|(tag, kind)| skip_field(kind, tag, &mut message, DecodeContext::default()))
            .is_ok()
    })
}
